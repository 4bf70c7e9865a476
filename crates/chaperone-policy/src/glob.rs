//! Patterns over operation names, in which `*` stands for any text.

use std::fmt;
use std::str::FromStr;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Glob(String);

impl Glob {
    pub fn matches(&self, name: &str) -> bool {
        let Some((first, others)) = self.0.split_once('*') else {
            return self.0 == name;
        };
        let (middle, last) = others.rsplit_once('*').unwrap_or(("", others));
        name.strip_prefix(first)
            .and_then(|rest| rest.strip_suffix(last))
            .and_then(|rest| {
                middle.split('*').try_fold(rest, |rest, part| Some(rest.split_once(part)?.1))
            })
            .is_some()
    }

    pub(crate) fn has_wildcard(&self) -> bool {
        self.0.contains('*')
    }

    /// What every name that it matches starts with.
    pub(crate) fn start(&self) -> &str {
        self.0.split_once('*').map_or(&self.0, |(start, _)| start)
    }

    /// Whether it could match some name that starts with `prefix`.
    pub(crate) fn may_match_under(&self, prefix: &str) -> bool {
        match self.0.split_once('*') {
            Some((first, _)) => first.starts_with(prefix) || prefix.starts_with(first),
            None => self.0.starts_with(prefix),
        }
    }
}

impl FromStr for Glob {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.is_empty() || text.contains(['?', '[', '{', ',', ' ']) {
            return Err(format!(
                "`{text}` is not an operation's name; `*` is the only wildcard, as in crm.ticket*"
            ));
        }
        Ok(Self(text.into()))
    }
}

impl fmt::Display for Glob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

crate::units::deserialize_from_text!(Glob);

#[cfg(test)]
mod tests;
