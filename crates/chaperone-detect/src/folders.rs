//! The `within` guard: whether a path stays inside a folder, however the backend reads it.
//!
//! The judgement is lexical. The proxy cannot see the backend's disk, so it knows of no symlinks.

use std::fmt;
use std::str::FromStr;

use percent_encoding::percent_decode_str;
use unicode_normalization::UnicodeNormalization;

const MAX_BYTES: usize = 4096;
/// How many times a path may change under decoding before it is refused.
const MAX_DECODINGS: usize = 4;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Folder {
    text: String,
    root: Root,
    segments: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Root {
    Relative,
    Slash,
    Drive(u8),
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "`{0}` is not a folder; write it like /srv/data, reports/2026 or C:\\data, with no wildcard"
)]
pub struct FolderError(String);

/// Whether every reading of `path` is one of the folders or lies below one.
pub fn within(path: &str, folders: &[Folder]) -> bool {
    if path.len() > MAX_BYTES {
        return false;
    }
    let mut path = path.to_owned();
    for _ in 0..MAX_DECODINGS {
        let folded: String = path.nfkc().collect();
        if !stays(&path, folders) || folded != path && !stays_folded(&folded, &path, folders) {
            return false;
        }
        match percent_decode_str(&folded).decode_utf8() {
            Ok(decoded) if decoded == folded => return true,
            Ok(decoded) => path = decoded.into_owned(),
            // Overlong UTF-8, which a lax decoder turns into dots and slashes.
            Err(_) => return false,
        }
    }
    false
}

/// Folding matters where it makes dots or slashes, as it does of their full-width forms.
fn stays_folded(folded: &str, path: &str, folders: &[Folder]) -> bool {
    let marks = |text: &str| text.matches(['.', '/', '\\', ':', '~']).count();
    marks(folded) == marks(path) || stays(folded, folders)
}

fn stays(path: &str, folders: &[Folder]) -> bool {
    // A backend that puts the path into a URL loses whatever follows a ? or a #.
    let in_url = path.split(['?', '#']).next().unwrap_or(path);
    let readings = [(path, false), (path, true), (in_url, false), (in_url, true)];
    readings.into_iter().all(|(path, windows)| {
        resolve(path, windows).is_some_and(|(root, segments)| {
            folders.iter().any(|folder| folder.holds(root, &segments))
        })
    })
}

/// Where the path leads, or None if it climbs above its start or has no single meaning.
fn resolve(path: &str, windows: bool) -> Option<(Root, Vec<&str>)> {
    let (root, rest) = split_root(path, windows)?;
    let windows = windows || matches!(root, Root::Drive(_));
    let mut segments = Vec::new();
    for segment in rest.split(|c| c == '/' || windows && c == '\\') {
        match segment {
            "" | "." => {}
            ".." => drop(segments.pop()?),
            _ if resembles_dots(segment) => return None,
            _ => segments.push(segment),
        }
    }
    Some((root, segments))
}

fn split_root(path: &str, windows: bool) -> Option<(Root, &str)> {
    let expands = path.starts_with(['~', '$', '%']) || path.contains("${") || path.contains("$(");
    let odd = path.contains(char::is_control) || path.contains("%u") || path.contains("%U");
    if path.is_empty() || path.starts_with(char::is_whitespace) || expands || odd {
        return None;
    }
    let first = path.split(['/', '\\']).next().unwrap_or(path);
    match path.as_bytes() {
        // A network share.
        [b'/' | b'\\', b'/' | b'\\', ..] => None,
        [b'/', ..] => Some((Root::Slash, path)),
        [b'\\', ..] if windows => Some((Root::Slash, path)),
        [drive, b':', b'/' | b'\\', ..] if drive.is_ascii_alphabetic() => {
            Some((Root::Drive(drive.to_ascii_uppercase()), path.get(2..)?))
        }
        // A URL, or a path from a drive's current folder.
        _ if first.contains(':') => None,
        _ => Some((Root::Relative, path)),
    }
}

/// Windows drops trailing dots and spaces, and Tomcat whatever follows a semicolon.
fn resembles_dots(segment: &str) -> bool {
    let name = segment.split(';').next().unwrap_or(segment);
    name.chars().all(|c| c == '.' || c.is_whitespace())
}

impl Folder {
    fn holds(&self, root: Root, segments: &[&str]) -> bool {
        let same = |(own, other): (&String, &&str)| match root {
            Root::Drive(_) => own.eq_ignore_ascii_case(other),
            _ => own == other,
        };
        self.root == root
            && self.segments.len() <= segments.len()
            && self.segments.iter().zip(segments).all(same)
    }
}

impl FromStr for Folder {
    type Err = FolderError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (root, segments) = resolve(text, true)
            .filter(|_| !text.contains(['*', '?']))
            .ok_or_else(|| FolderError(text.into()))?;
        Ok(Self {
            text: text.into(),
            root,
            segments: segments.into_iter().map(Into::into).collect(),
        })
    }
}

impl fmt::Display for Folder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

#[cfg(test)]
mod tests;
