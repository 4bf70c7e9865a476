//! What inspection found, by type and count. The text itself is never kept.

use std::collections::BTreeMap;
use std::sync::Arc;

use chaperone_detect::private::Kind;
use chaperone_detect::redact::Counts;
use parking_lot::Mutex;
use serde::Serialize;

use crate::{Caller, Engine};

pub(crate) type Findings = BTreeMap<&'static str, u64>;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Found {
    Private(Kind),
    Injection,
    Harmful,
    HiddenHtml,
    TooLong,
    Marker,
    Pattern,
    BlockedHost,
    Sensitive,
    Volume,
    /// What `injection: flag` or `returns.redact` let through without reading it.
    Unscanned,
}

/// The part of a record that tells what was found.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Report {
    #[serde(skip_serializing_if = "Findings::is_empty")]
    pub findings: Findings,
    /// Why text that was let through looks like an injection.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flagged: Option<String>,
}

/// What a request has gathered for its next verdict and its next record.
#[derive(Clone, Default)]
pub(crate) struct Notes(Arc<Mutex<(Vec<String>, Report)>>);

impl Found {
    pub fn name(self) -> &'static str {
        match self {
            Self::Private(kind) => kind.name(),
            Self::Injection => "PROMPT_INJECTION",
            Self::Harmful => "HARMFUL_CONTENT",
            Self::HiddenHtml => "HIDDEN_HTML",
            Self::TooLong => "TOO_LONG",
            Self::Marker => "CONFIDENTIAL_MARKER",
            Self::Pattern => "DATA_PATTERN",
            Self::BlockedHost => "BLOCKED_HOST",
            Self::Sensitive => "SENSITIVE_DATA",
            Self::Volume => "DATA_VOLUME",
            Self::Unscanned => "UNSCANNED",
        }
    }
}

impl Notes {
    pub fn add_prompt(&self, prompt: &str) {
        if !prompt.is_empty() {
            self.0.lock().0.push(prompt.to_owned());
        }
    }

    pub fn take_prompts(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().0)
    }

    pub fn flag(&self, reason: String) {
        self.0.lock().1.flagged.get_or_insert(reason);
    }

    pub fn is_flagged(&self) -> bool {
        self.0.lock().1.flagged.is_some()
    }

    pub fn take_report(&self) -> Report {
        std::mem::take(&mut self.0.lock().1)
    }
}

impl Engine {
    pub fn count_redacted(&self, caller: &Caller, counts: &Counts) {
        for (kind, count) in counts {
            self.count_found(caller, Found::Private(*kind), *count);
        }
    }

    pub(crate) fn count_found(&self, caller: &Caller, found: Found, count: u64) {
        if count > 0 && !caller.is_dry_run {
            self.stats.count_found(found, count);
            *caller.notes.0.lock().1.findings.entry(found.name()).or_default() += count;
        }
    }
}
