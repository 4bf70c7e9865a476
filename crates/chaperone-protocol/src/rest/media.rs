//! Header values of the form `type; name=value`, read strictly.

use http::HeaderMap;
use http::header::CONTENT_TYPE;

#[derive(Debug, Default)]
pub struct MediaType<'a> {
    essence: &'a str,
    parameters: Vec<(&'a str, &'a str)>,
}

impl<'a> MediaType<'a> {
    /// `None` if it is malformed. Without the header, it is empty.
    pub fn of(headers: &'a HeaderMap) -> Option<Self> {
        headers
            .get(CONTENT_TYPE)
            .map_or(Some(Self::default()), |value| Self::parse(value.to_str().ok()?))
    }

    /// A repeated parameter and an escaped quote are refused, as parsers disagree about both.
    pub(super) fn parse(text: &'a str) -> Option<Self> {
        let (essence, mut rest) = text.split_once(';').unwrap_or((text, ""));
        let mut media = Self { essence: essence.trim(), parameters: Vec::new() };
        while !rest.trim().is_empty() {
            let (name, after) = rest.trim_start().split_once('=')?;
            let (value, after) = match after.strip_prefix('"') {
                Some(quoted) => {
                    let (value, after) = quoted.split_once('"')?;
                    let after = after.trim_start();
                    (value, if after.is_empty() { after } else { after.strip_prefix(';')? })
                }
                None => {
                    let (value, after) = after.split_once(';').unwrap_or((after, ""));
                    (
                        Some(value.trim_end())
                            .filter(|value| !value.contains([' ', '\t', '"', ',']))?,
                        after,
                    )
                }
            };
            let is_token = name.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_*".contains(&b));
            if !is_token
                || value.ends_with('\\')
                || media.get(name).is_some()
                || media.parameters.len() == 16
            {
                return None;
            }
            media.parameters.push((name, value));
            rest = after;
        }
        (!media.essence.contains([',', ' ', '\t'])).then_some(media)
    }

    pub(super) fn essence(&self) -> &'a str {
        self.essence
    }

    pub fn is(&self, essence: &str) -> bool {
        self.essence.eq_ignore_ascii_case(essence)
    }

    pub fn is_json(&self) -> bool {
        let suffix = self.essence.rsplit_once('+').map(|(_, suffix)| suffix);
        self.is("application/json")
            || self.is("text/json")
            || suffix.is_some_and(|suffix| suffix.eq_ignore_ascii_case("json"))
    }

    pub fn is_text(&self) -> bool {
        self.essence.split('/').next().is_some_and(|kind| kind.eq_ignore_ascii_case("text"))
    }

    /// Whether its parts are meant to be read as they arrive.
    pub fn is_stream(&self) -> bool {
        ["text/event-stream", "application/x-ndjson", "application/ndjson", "application/jsonl"]
            .iter()
            .any(|essence| self.is(essence))
    }

    pub fn is_utf8(&self) -> bool {
        let names = ["utf-8", "utf8", "us-ascii"];
        let known = |charset: &str| names.iter().any(|name| name.eq_ignore_ascii_case(charset));
        self.get("charset").is_none_or(known) && !self.names().any(|name| name.contains('*'))
    }

    pub fn get(&self, name: &str) -> Option<&'a str> {
        self.parameters
            .iter()
            .find(|(own, _)| own.eq_ignore_ascii_case(name))
            .map(|(_, value)| *value)
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &'a str> {
        self.parameters.iter().map(|(name, _)| *name)
    }
}
