//! Passport numbers. They have no checksum and no common form, so the text must call them one.

use std::sync::LazyLock;

use regex::bytes::Regex;

use super::{Found, Kind, pattern};

/// How far after the word its number may stand.
const REACH: usize = 48;

static WORD: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?i) passport | passeport | pasaporte | passaport | reisepass"));
static NUMBER: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"\b (?: [A-Za-z]{0,2} \d{6,9} [A-Z]? | \d\d [A-Z]{2} \d{5} | [CFGHJK] \d [A-Z\d]{7} ) \b",
    )
});

pub(super) fn find(text: &[u8], found: &mut Found) {
    for word in WORD.find_iter(text) {
        let reach = text.len().min(word.end() + REACH);
        let number = text.get(..reach).and_then(|near| NUMBER.find_at(near, word.end()));
        let whole = |end: usize| !text.get(end).is_some_and(u8::is_ascii_alphanumeric);
        if let Some(number) = number.filter(|number| whole(number.end())) {
            found.add(Kind::Passport, number.range());
        }
    }
}
