//! E-mail addresses, found from their @ outwards.

use std::sync::LazyLock;

use memchr::memmem;
use regex::bytes::Regex;

use super::{Found, Kind, pattern};

const MAX_LOCAL: usize = 64;
const MAX_DOMAIN: usize = 255;
/// `logo@2x.png` is a file.
const FILE_TYPES: [&str; 8] = ["png", "jpg", "jpeg", "gif", "svg", "webp", "js", "css"];

/// Also as URLs and HTML escape it, at full width, and as people hide it from spammers.
static SIGN: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"@ | %40 | &\#64; | \xEF\xBC\xA0 | [\[(] (?: at | AT ) [\])]"));
static SPELT_DOMAIN: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r"(?i) ^ \ ? (?: [\w-]+ (?: \. | \ ? [\[(] dot [\])] \ ? ) )+ [a-z]{2,}")
});

pub(super) fn find(text: &str, found: &mut Found) {
    for sign in SIGN.find_iter(text.as_bytes()) {
        let (Some(before), Some(after)) = (text.get(..sign.start()), text.get(sign.end()..)) else {
            continue;
        };
        let (before, length) = if matches!(sign.as_bytes(), [b'[' | b'(', ..]) {
            let domain = SPELT_DOMAIN.find(after.as_bytes()).map(|domain| domain.len());
            (before.strip_suffix(' ').unwrap_or(before), domain)
        } else {
            (before, domain(after).map(str::len))
        };
        if let Some(length) = length
            && let Some(local) = local_part(before)
        {
            found.add(Kind::Email, before.len() - local.len()..sign.end() + length);
        }
    }
}

fn local_part(before: &str) -> Option<&str> {
    let belongs = |c: char| is_letter(c) || ".-_+'".contains(c);
    let run = before.char_indices().rev().take(MAX_LOCAL).take_while(|(_, c)| belongs(*c));
    let (outside, mut local) = before.split_at_checked(run.last()?.0)?;
    if outside.ends_with('\\') {
        local = local.strip_prefix(['n', 'r', 't']).unwrap_or(local);
    }
    let local = local.trim_start_matches(['.', '\'', '-']);
    (!local.is_empty() && !is_url_password(outside.as_bytes())).then_some(local)
}

/// Whether the text ends like `postgres://user:`.
fn is_url_password(before: &[u8]) -> bool {
    let Some(user) = before.strip_suffix(b":") else { return false };
    let near = user.get(user.len().saturating_sub(MAX_LOCAL)..).unwrap_or_default();
    let name = memmem::rfind(near, b"://").and_then(|at| near.get(at + 3..));
    name.is_some_and(|name| !name.iter().any(|byte| b" /\n".contains(byte)))
}

fn domain(after: &str) -> Option<&str> {
    let belongs = |c: char| is_letter(c) || c == '.' || c == '-';
    let run = after.char_indices().take(MAX_DOMAIN).take_while(|(_, c)| belongs(*c));
    let (last_at, last) = run.last()?;
    let run = after.get(..last_at + last.len_utf8())?;
    let domain = run.split("..").next()?.trim_end_matches(|c: char| !c.is_alphabetic());
    let (name, top) = domain.rsplit_once('.')?;
    let worded = top.len() >= 2 && top.starts_with(char::is_alphabetic);
    (!name.is_empty() && worded && !FILE_TYPES.contains(&top)).then_some(domain)
}

/// Chinese and Japanese set no space around an address, so their letters end it.
fn is_letter(c: char) -> bool {
    matches!(c, ..'\u{800}' | '\u{1E00}'..'\u{1F00}') && c.is_alphanumeric()
}
