//! Searches this node's audit log from its newest record back, a bounded stretch at a time.

use std::borrow::Cow;
use std::ops::ControlFlow;

use axum::http::StatusCode;
use chaperone_audit::Stored;
use chaperone_call::Timestamp;
use regex::{Regex, RegexBuilder};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use tokio::task::spawn_blocking;

use crate::Admin;
use crate::error::ApiError;

/// How much of the log one request may read.
pub(crate) const MAX_READ_BYTES: usize = 64 << 20;
const MAX_ANSWER_BYTES: usize = 8 << 20;
const MAX_TEXT_BYTES: usize = 256;

/// The fields that a search reads. Each kind of record has some of them.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Fields<'a> {
    pub timestamp: Timestamp,
    #[serde(borrow)]
    pub request_id: Cow<'a, str>,
    pub agent_id: Option<String>,
    pub session: Option<String>,
    pub endpoint: Option<String>,
    pub allowed: Option<bool>,
    pub blocked_by: Option<String>,
    pub approval_id: Option<String>,
    /// Set on a decision about a result, which follows the one about its call.
    pub stage: Option<String>,
    pub action: Option<String>,
    pub untraced: Vec<Untraced>,
    pub reason: Option<String>,
    pub shadow: Option<serde::de::IgnoredAny>,
    user: Option<String>,
    by: Option<String>,
    why: Option<String>,
    #[serde(borrow)]
    params: Option<&'a RawValue>,
}

#[derive(Deserialize)]
pub(crate) struct Untraced {
    pub field: String,
    pub source: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Outcome {
    Allowed,
    Held,
    Refused,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Search {
    /// One or more, with commas between. `None` is every kind.
    pub kind: Option<String>,
    pub agent_id: Option<String>,
    pub session: Option<String>,
    pub request_id: Option<String>,
    pub endpoint: Option<String>,
    pub blocked_by: Option<String>,
    pub outcome: Option<Outcome>,
    /// Whether only shadow mode let the call through.
    pub shadow: Option<bool>,
    pub q: Option<String>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// This and `after` are bounds on `seq`.
    pub before: Option<u64>,
    pub after: Option<u64>,
    pub limit: Option<usize>,
    /// Asks PostgreSQL, which has the records of every node.
    #[serde(default)]
    pub fleet: bool,
}

#[derive(Default, Serialize)]
pub(crate) struct Found {
    /// Raw, so that no number in them is rounded.
    pub records: Vec<Box<RawValue>>,
    /// The `before` that goes on from here. `None` once there is no more to search.
    pub next_before: Option<u64>,
}

impl<'a> Fields<'a> {
    pub fn of(text: &'a str) -> Option<Self> {
        serde_json::from_str(text).ok()
    }

    pub fn outcome(&self) -> Option<Outcome> {
        Some(match (self.allowed?, &self.approval_id) {
            (true, _) => Outcome::Allowed,
            (false, Some(_)) => Outcome::Held,
            (false, None) => Outcome::Refused,
        })
    }

    pub fn mentions(&self, text: &Regex) -> bool {
        let Self { agent_id, session, endpoint, blocked_by, approval_id, action, .. } = self;
        let named = [agent_id, session, endpoint, blocked_by, approval_id, action];
        let named =
            named.into_iter().chain([&self.user, &self.reason, &self.by, &self.why]).flatten();
        let others = self.params.map(RawValue::get).into_iter().chain([&*self.request_id]);
        named.map(String::as_str).chain(others).any(|field| text.is_match(field))
    }
}

impl Search {
    fn has_kind(&self, record: &Stored<'_>) -> bool {
        self.kind.as_ref().is_none_or(|kinds| kinds.split(',').any(|kind| kind == record.kind))
    }

    /// What a matching line must hold. Looking for it is far quicker than parsing the line.
    pub fn clues(&self) -> Result<Vec<Regex>, ApiError> {
        let Self { agent_id, session, request_id, endpoint, blocked_by, q, .. } = self;
        let clue = |text: &String| {
            let quoted = serde_json::to_string(text).unwrap_or_default();
            // Params are searched as JSON, so the text may stand in a line either way.
            any_of(&[text, quoted.trim_matches('"')])
        };
        [agent_id, session, request_id, endpoint, blocked_by, q]
            .into_iter()
            .flatten()
            .map(clue)
            .collect()
    }

    fn matches(&self, fields: &Fields<'_>) -> bool {
        let same =
            |wanted: &Option<String>, own: &Option<String>| wanted.is_none() || wanted == own;
        same(&self.agent_id, &fields.agent_id)
            && same(&self.session, &fields.session)
            && same(&self.endpoint, &fields.endpoint)
            && same(&self.blocked_by, &fields.blocked_by)
            && self.request_id.as_ref().is_none_or(|id| *id == fields.request_id)
            && self.outcome.is_none_or(|outcome| Some(outcome) == fields.outcome())
            && self.shadow.is_none_or(|wanted| wanted == fields.shadow.is_some())
            && self.until.is_none_or(|until| fields.timestamp <= until)
    }

    fn is_past(&self, record: &Stored<'_>) -> bool {
        let written = || {
            let (_, rest) = record.text.split_once(r#""timestamp":""#)?;
            Timestamp::parse(rest.split_once('"')?.0)
        };
        self.after.is_some_and(|after| record.seq <= after)
            || self.since.is_some_and(|since| written().is_some_and(|at| at < since))
    }
}

pub(crate) fn any_of(texts: &[&str]) -> Result<Regex, ApiError> {
    let too_long = || ApiError::invalid(format!("a filter is at most {MAX_TEXT_BYTES} bytes"));
    if texts.first().is_some_and(|text| text.len() > MAX_TEXT_BYTES) {
        return Err(too_long());
    }
    let escaped: Vec<_> = texts.iter().map(|text| regex::escape(text)).collect();
    RegexBuilder::new(&escaped.join("|")).case_insensitive(true).build().map_err(|_| too_long())
}

impl Admin {
    /// Folds the records that match into `sum`, newest first, until `add` breaks or `most_bytes`
    /// have been read. Also gives the `before` with which to go on, if there is more.
    pub(crate) async fn scan<T: Send + 'static>(
        &self,
        search: Search,
        most_bytes: usize,
        mut sum: T,
        add: fn(&mut T, Stored<'_>, Fields<'_>) -> ControlFlow<()>,
    ) -> Result<(T, Option<u64>), ApiError> {
        let unreadable = |cause: String| {
            let message = format!("the audit log cannot be read: {cause}");
            ApiError::new(StatusCode::SERVICE_UNAVAILABLE, message)
        };
        let (clues, text) = (search.clues()?, search.q.as_ref().map(|q| any_of(&[q])).transpose()?);
        let (audit, turn) = (self.engine.audit().clone(), self.search_turn.clone());
        let turn = turn.lock_owned().await;
        let scanning = spawn_blocking(move || {
            let (_turn, mut read, mut reached) = (turn, 0, None);
            let ended = audit.history(search.before.unwrap_or(u64::MAX), |record| {
                if search.is_past(&record) {
                    reached = None;
                    return ControlFlow::Break(());
                }
                (read, reached) = (read + record.text.len(), Some(record.seq));
                if search.has_kind(&record)
                    && clues.iter().all(|clue| clue.is_match(record.text))
                    && let Some(fields) = Fields::of(record.text)
                    && search.matches(&fields)
                    && text.as_ref().is_none_or(|text| fields.mentions(text))
                {
                    add(&mut sum, record, fields)?;
                }
                if read < most_bytes { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            });
            ended.map(|ended| (sum, reached.filter(|seq| ended.is_break() && *seq > 1)))
        });
        let scanned = scanning.await.map_err(|error| unreadable(error.to_string()))?;
        scanned.map_err(|error| unreadable(error.to_string()))
    }

    pub(crate) async fn search(&self, search: Search, limit: usize) -> Result<Found, ApiError> {
        let room = (Vec::new(), limit, MAX_ANSWER_BYTES);
        let scanning = self.scan(search, MAX_READ_BYTES, room, |(kept, most, bytes), record, _| {
            kept.extend(RawValue::from_string(record.text.into()));
            *bytes = bytes.saturating_sub(record.text.len());
            let is_full = kept.len() >= *most || *bytes == 0;
            if is_full { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        let ((records, ..), next_before) = scanning.await?;
        Ok(Found { records, next_before })
    }
}
