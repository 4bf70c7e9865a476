//! Who may vouch for a field: its list under `origins`.

use regex::Regex;

use super::fold::Folded;
use super::spelling;
use super::token::{Kind, Tokens};

/// What a wildcard may stand for in a name or host: nothing that starts a list, another address or
/// a path, and no `%` or `!`, which some mail servers route by.
const IN_NAME: &str = r"[\w.+'\-]";
const IN_PATH: &str = r#"[^\s,;<>"|\\]"#;

#[derive(Clone, Debug, Default)]
pub struct Origins {
    pub(super) user: bool,
    pub(super) backend: bool,
    pub(super) model: bool,
    globs: Vec<Regex>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum OriginsError {
    #[error("an origin is empty; write user, backend, model or a glob such as \"*@example.com\"")]
    Empty,
    #[error("`{0}` is not a glob; it may use *, ?, [a-z] and {{this,that}}")]
    Glob(String),
}

impl Origins {
    pub fn parse(entries: &[String]) -> Result<Self, OriginsError> {
        let mut origins = Self::default();
        for entry in entries {
            match entry.trim() {
                "" => return Err(OriginsError::Empty),
                "user" => origins.user = true,
                "backend" => origins.backend = true,
                "model" => origins.model = true,
                glob => {
                    let compiled = compile(&Folded::new(glob).text);
                    origins.globs.push(compiled.ok_or_else(|| OriginsError::Glob(glob.into()))?);
                }
            }
        }
        Ok(origins)
    }

    /// Whether one of the operator's globs matches the folded value.
    pub(super) fn lists(&self, value: &str) -> bool {
        let value = value.trim_ascii();
        if self.globs.is_empty() || leads_elsewhere(value) {
            return false;
        }
        let matches = |value: &str| self.globs.iter().any(|glob| glob.is_match(value));
        let iban = Tokens::new(value).next().filter(|t| t.kind == Kind::Iban && t.text == value);
        matches(value)
            || matches(spelling::without_scheme(value))
            || iban.is_some_and(|iban| matches(&spelling::canonical(iban)))
    }
}

/// A second address inside the first, or a path that climbs out of the one that a glob names.
fn leads_elsewhere(value: &str) -> bool {
    let plain = value.replace("%2e", ".").replace("%2f", "/").replace("%5c", "/");
    plain.matches("://").count() > 1
        || plain.matches('@').count() > 1
        || plain.split(['/', '?', '#']).any(|segment| segment == "..")
}

fn compile(glob: &str) -> Option<Regex> {
    // The first slash that is not the scheme's starts the path. A lone star is any one address.
    let host = glob.find("://").map_or(0, |at| at + 3);
    let slash = glob.get(host..)?.find('/').map(|at| host + at);
    let path = if glob == "*" { 0 } else { slash.unwrap_or(glob.len()) };
    let mut pattern = String::from("^");
    let mut in_braces = false;
    let mut chars = glob.char_indices();
    while let Some((at, c)) = chars.next() {
        let any = if at < path { IN_NAME } else { IN_PATH };
        match c {
            '*' => pattern.extend([any, "*"]),
            '?' => pattern.push_str(any),
            '{' | '}' if in_braces == (c == '{') => return None,
            '{' | '}' => {
                in_braces = !in_braces;
                pattern.push_str(if in_braces { "(?:" } else { ")" });
            }
            ',' if in_braces => pattern.push('|'),
            '[' => {
                let (class, _) = glob.get(at + 1..)?.split_once(']')?;
                if !class.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-') {
                    return None;
                }
                pattern.extend(["[", class, "]"]);
                chars.nth(class.len());
            }
            c => pattern.push_str(&regex::escape(c.encode_utf8(&mut [0; 4]))),
        }
    }
    pattern.push('$');
    Regex::new(&pattern).ok()
}
