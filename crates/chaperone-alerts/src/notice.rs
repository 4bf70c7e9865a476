//! What operators are told. Its text is made inert here, once, for every channel.

use chaperone_call::Timestamp;
use chaperone_policy::Severity;

const MAX_TITLE_CHARS: usize = 120;
const MAX_DETAIL_CHARS: usize = 600;
const MAX_ID_BYTES: usize = 64;

#[derive(Clone, Debug)]
pub struct Notice {
    pub(crate) name: &'static str,
    pub(crate) status: Status,
    pub(crate) severity: Severity,
    pub(crate) at: Timestamp,
    pub(crate) title: String,
    pub(crate) detail: String,
    pub(crate) agent_id: Option<String>,
    pub(crate) request_id: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    Firing,
    Resolved,
    Summary,
}

impl Notice {
    pub fn new(
        name: &'static str,
        severity: Severity,
        at: Timestamp,
        title: &str,
        detail: &str,
    ) -> Self {
        Self {
            name,
            status: Status::Firing,
            severity,
            at,
            title: inert(title, MAX_TITLE_CHARS),
            detail: inert(detail, MAX_DETAIL_CHARS),
            agent_id: None,
            request_id: None,
        }
    }

    /// An agent may choose its request's id. A changed id is of no use, so an odd one is left out.
    pub fn about(self, agent_id: Option<&str>, request_id: Option<&str>) -> Self {
        let is_inert = |id: &&str| !id.contains(' ') && inert(id, MAX_ID_BYTES) == *id;
        let request_id = request_id.filter(is_inert).map(Into::into);
        Self { agent_id: agent_id.map(Into::into), request_id, ..self }
    }

    /// Its name and its detail, unless it is an alert's end or a summary.
    pub fn firing(&self) -> Option<(&'static str, &str)> {
        (self.status == Status::Firing).then_some((self.name, &self.detail))
    }

    pub fn log(&self) {
        let (alert, reason) = (self.name, self.detail.as_str());
        match self.status {
            Status::Firing => tracing::warn!(alert, reason, "alert"),
            status => tracing::info!(alert, reason, "{}", status.name()),
        }
    }

    /// One line of ASCII.
    pub(crate) fn headline(&self) -> String {
        let label = match self.status {
            Status::Firing => self.severity.name(),
            status => status.name(),
        };
        format!("Chaperone {label}: {}", self.title)
    }

    /// The detail, then a line for each fact.
    pub(crate) fn text(&self, source: &str) -> String {
        let facts = [
            ("Agent", self.agent_id.as_deref().map(|id| inert(id, MAX_TITLE_CHARS))),
            ("Request", self.request_id.clone()),
            ("Proxy", Some(source.into())),
            ("Time", Some(self.at.to_string())),
        ];
        let lines =
            facts.into_iter().filter_map(|(name, fact)| Some(format!("\n{name}: {}", fact?)));
        format!("{}\n{}", self.detail, lines.collect::<String>())
    }

    /// The same for an alert, its repeats and its end. A hash, as PagerDuty takes 255 characters.
    pub(crate) fn key(&self, source: &str) -> String {
        let whose = format!("{source}\0{}", self.agent_id.as_deref().unwrap_or_default());
        let hash = ring::digest::digest(&ring::digest::SHA256, whose.as_bytes());
        format!("chaperone-{}-{:.16}", self.name, hex::encode(hash))
    }
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Self::Firing => "firing",
            Self::Resolved => "resolved",
            Self::Summary => "summary",
        }
    }
}

/// One line in which no chat or mail program finds markup, a mention or a link. A webhook may end
/// in any of them, so this keeps what is known to be harmless and does not escape for each.
fn inert(text: &str, limit: usize) -> String {
    let (mut kept, mut before) = (String::new(), ' ');
    let mut chars = text.chars().take(limit).peekable();
    while let Some(char) = chars.next() {
        let after = chars.peek().copied().unwrap_or(' ');
        match char {
            '.' if after.is_alphabetic() => kept.push_str("(.)"),
            ':' if !after.is_whitespace() => kept.push_str(": "),
            '_' if before.is_ascii_alphanumeric() && after.is_ascii_alphanumeric() => {
                kept.push('_')
            }
            _ if char.is_ascii_alphanumeric() || ".,:;()%$/+-'".contains(char) => kept.push(char),
            _ if char.is_whitespace() => kept.push(' '),
            _ => kept.push('?'),
        }
        before = char;
    }
    kept
}

#[cfg(test)]
mod tests;
