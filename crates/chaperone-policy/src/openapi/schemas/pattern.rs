//! An ECMA pattern on the engine that runs in linear time.

use regex::{Regex, RegexBuilder};

const MAX_COMPILED_BYTES: usize = 2 << 20;

#[derive(Debug)]
pub(super) struct Pattern {
    pub written: String,
    /// Each with whether it must match or must not.
    parts: Vec<(Regex, bool)>,
}

impl Pattern {
    /// `None` for one that needs backtracking, or is invalid or huge. Look-aheads at the very
    /// start, as in `^(?!-)[a-z-]+$`, need none: each is a pattern of its own.
    pub fn compile(written: &str) -> Option<Self> {
        // Written as a JavaScript literal, it could match nothing.
        let bare = written.strip_prefix('/').and_then(|rest| rest.strip_suffix('/'));
        let whole = bare.filter(|bare| bare.starts_with('^')).unwrap_or(written);
        let mut parts = Vec::new();
        let mut rest = whole.strip_prefix('^').unwrap_or_default();
        while let Some((inside, must_match)) = look_ahead(rest) {
            let (ahead, after) = inside.split_at_checked(find_outside_groups(inside, ')')?)?;
            parts.push((regex(&format!("^(?:{ahead})"))?, must_match));
            rest = after.strip_prefix(')')?;
        }
        let last = match find_outside_groups(rest, '|') {
            _ if parts.is_empty() => regex(whole)?,
            None => regex(&format!("^(?:{rest})"))?,
            Some(_) => return None,
        };
        parts.push((last, true));
        Some(Self { written: written.into(), parts })
    }

    pub fn is_match(&self, text: &str) -> bool {
        self.parts.iter().all(|(regex, must_match)| regex.is_match(text) == *must_match)
    }
}

fn regex(ecma: &str) -> Option<Regex> {
    let translated = jsonschema_regex::to_rust_regex(ecma).ok()?;
    RegexBuilder::new(&translated).size_limit(MAX_COMPILED_BYTES).build().ok()
}

fn look_ahead(text: &str) -> Option<(&str, bool)> {
    let wanted = text.strip_prefix("(?=").map(|inside| (inside, true));
    wanted.or(text.strip_prefix("(?!").map(|inside| (inside, false)))
}

fn find_outside_groups(text: &str, wanted: char) -> Option<usize> {
    let (mut depth, mut in_class) = (0_usize, false);
    let mut letters = text.char_indices();
    while let Some((index, letter)) = letters.next() {
        match letter {
            '\\' => _ = letters.next(),
            '[' | ']' => in_class = letter == '[',
            _ if in_class => {}
            _ if letter == wanted && depth == 0 => return Some(index),
            '(' => depth += 1,
            ')' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    None
}
