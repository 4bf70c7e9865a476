//! A record of the log, with the fields that sinks index.

#[cfg(test)]
mod tests;

use chaperone_audit::Stored;
use chaperone_call::Timestamp;
use chaperone_engine::user_digest;
use serde_json::{Map, Value};

/// Those that the search of the local log looks into.
const SEARCHED: [&str; 11] = [
    "agent_id",
    "session",
    "endpoint",
    "blocked_by",
    "approval_id",
    "action",
    "user",
    "reason",
    "why",
    "by",
    "request_id",
];

pub(crate) struct Record {
    pub seq: u64,
    pub kind: String,
    /// The line as the log has it.
    pub text: String,
    fields: Map<String, Value>,
}

impl Record {
    /// `None` for a line that is not JSON, as damage may leave.
    pub fn of(stored: Stored<'_>) -> Option<Self> {
        let members: std::collections::BTreeMap<String, &serde_json::value::RawValue> =
            serde_json::from_str(stored.text).ok()?;
        // Params stay as they were written: they may nest deeper than a `Value` can.
        let flat = |raw: &str| match raw.starts_with(['{', '[']) {
            true => Value::from(raw),
            false => serde_json::from_str(raw).unwrap_or_default(),
        };
        let fields = members.into_iter().map(|(name, raw)| (name, flat(raw.get()))).collect();
        Some(Self { seq: stored.seq, kind: stored.kind.into(), text: stored.text.into(), fields })
    }

    pub fn field(&self, name: &str) -> Option<&str> {
        self.fields.get(name)?.as_str()
    }

    /// It covers all the records before it too, so it names this one in any sink and any copy.
    pub fn hash(&self) -> &str {
        self.field("hash").unwrap_or_default()
    }

    pub fn time(&self) -> Timestamp {
        self.field("timestamp").and_then(Timestamp::parse).unwrap_or_default()
    }

    pub fn user_digest(&self) -> Option<String> {
        self.field("user").map(user_digest)
    }

    pub fn outcome(&self) -> Option<&'static str> {
        Some(match (self.fields.get("allowed")?.as_bool()?, self.field("approval_id")) {
            (true, _) => "allowed",
            (false, Some(_)) => "held",
            (false, None) => "refused",
        })
    }

    /// Whether only shadow mode let the call through.
    pub fn is_shadowed(&self) -> bool {
        self.fields.get("shadow").is_some_and(|shadow| !shadow.is_null())
    }

    /// What a search for text looks into, in lower case and with a line for each field.
    pub fn words(&self) -> String {
        let named = SEARCHED.iter().filter_map(|name| self.field(name)).map(escaped);
        let params = self.field("params").map(|params| params.replace('\0', ""));
        named.chain(params).collect::<Vec<_>>().join("\n").to_lowercase()
    }
}

/// As it stands between JSON's quotes. PostgreSQL's text cannot hold a NUL, and this has none.
pub(crate) fn escaped(text: &str) -> String {
    let quoted = Value::from(text).to_string();
    quoted.get(1..quoted.len() - 1).unwrap_or_default().into()
}
