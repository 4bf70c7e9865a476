//! The dangerous-pattern check: values and names that are built to be run by whatever reads them.
//!
//! A keyword proves nothing, since people write "drop" and "cat" all day. Each rule asks for a way
//! out of the value, such as a quote or a separator, followed by something that would then parse.

mod hints;
mod nosql;
mod shell;
mod sql;
mod traversal;

use std::borrow::Cow;
use std::fmt;
use std::sync::LazyLock;

use percent_encoding::percent_decode;
use regex::bytes::{Regex, RegexBuilder};

use self::hints::Hints;

/// How many layers of percent-encoding are taken off.
const DECODINGS: usize = 3;
/// The most that a thread keeps of one automaton, which is built as texts need it.
const AUTOMATON_BYTES: usize = 4 << 20;

/// A semicolon is common in prose and hints at three kinds of attack. This clears it in one pass.
static ANY_RULE: LazyLock<Regex> =
    LazyLock::new(|| any_of(&[shell::rules(), nosql::rules(), sql::rules()].concat()));

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Danger {
    Shell,
    Sql,
    NoSql,
    PathTraversal,
}

/// Judges a string value, as it stands and as a backend that percent-decodes it would see it.
pub fn in_text(text: &str) -> Option<Danger> {
    in_bytes(text.as_bytes(), DECODINGS)
}

/// Judges a field name, which a query-string parser may unpack: `user[$gt]` or `user.$gt`.
pub fn in_name(name: &str) -> Option<Danger> {
    let decoded = Cow::from(percent_decode(name.as_bytes()));
    nosql::in_name(&decoded).then_some(Danger::NoSql)
}

fn in_bytes(text: &[u8], decodings: usize) -> Option<Danger> {
    let hints = Hints::of(text);
    judge(text, hints).or_else(|| {
        if decodings == 0 || !hints.has(Hints::ENCODED) {
            return None;
        }
        match percent_decode(text).into() {
            Cow::Owned(decoded) => in_bytes(&decoded, decodings - 1),
            Cow::Borrowed(_) => None,
        }
    })
}

fn judge(text: &[u8], hints: Hints) -> Option<Danger> {
    let is_cleared = hints.has(Hints::SEPARATED) && !ANY_RULE.is_match(text);
    let suspected = |kind| hints.has(kind) && !is_cleared;
    if suspected(Hints::SHELL) && shell::found(text) {
        Some(Danger::Shell)
    } else if suspected(Hints::NOSQL) && nosql::found(text) {
        Some(Danger::NoSql)
    } else if sql::found(text, suspected(Hints::SQL)) || sql::found_past_comments(text, hints) {
        Some(Danger::Sql)
    } else if hints.has(Hints::PATH) && traversal::found(text) {
        Some(Danger::PathTraversal)
    } else {
        None
    }
}

/// One automaton for all the rules, so that they cost one pass. Spaces in a rule mean nothing.
#[expect(clippy::expect_used, reason = "the rules are constants, and the tests compile them all")]
fn any_of(rules: &[String]) -> Regex {
    let rules: Vec<_> = rules.iter().map(|rule| format!("(?:{rule})")).collect();
    RegexBuilder::new(&rules.join("|"))
        .unicode(false)
        .ignore_whitespace(true)
        .dfa_size_limit(AUTOMATON_BYTES)
        .build()
        .expect("a built-in rule is valid")
}

impl fmt::Display for Danger {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Shell => "a shell command",
            Self::Sql => "SQL injection",
            Self::NoSql => "a NoSQL operator",
            Self::PathTraversal => "path traversal",
        })
    }
}

#[cfg(test)]
mod tests;
