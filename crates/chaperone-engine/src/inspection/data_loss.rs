//! What a call sends out: markers, patterns, blocked hosts, and how much of it there is.

use std::collections::BTreeMap;
use std::sync::Arc;

use chaperone_call::{Refusal, Value};
use chaperone_detect::document::{Document, Piece};
use chaperone_detect::private::{Kind, Kinds};
use chaperone_detect::redact::Redactor;
use chaperone_policy::{Agent, Config, Rate, Size};
use compact_str::format_compact;
use foldhash::HashSet;

use super::{Found, refusal};
use crate::Engine;
use crate::case::Case;
use crate::claims::{Claims, Entry, Shortfall, Unit};

/// The kinds that single out one person. Names and places are too unsure to count.
const IDENTIFIERS: [Kind; 6] =
    [Kind::Email, Kind::Iban, Kind::CreditCard, Kind::Ssn, Kind::Passport, Kind::Phone];

/// What a call adds to its session's totals.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sent {
    bytes: u64,
    records: u64,
}

/// The rules that apply to one call.
struct Search {
    agent: Arc<Agent>,
    config: Arc<Config>,
    is_watched: bool,
    checks_hosts: bool,
}

type Breach = (Found, Refusal);

/// `None` if no rule applies to the call.
pub(crate) async fn check(engine: &Engine, case: &Case<'_>) -> Result<Option<Sent>, Refusal> {
    let (caller, rules) = (case.caller, &case.caller.agent.data_loss);
    let is_watched =
        (rules.reads_text() || rules.counts_bytes()) && rules.watches(&case.operation.name);
    // A model that reads a host's name sends nothing there.
    let checks_hosts = !case.operation.is_model_request()
        && !caller.config().settings.inspection.blocked_hosts.is_empty();
    if !is_watched && !checks_hosts {
        return Ok(None);
    }
    let search = Search {
        agent: caller.agent.clone(),
        config: caller.arrival.config.clone(),
        is_watched,
        checks_hosts,
    };
    let sent =
        Box::pin(measure(engine, case, search)).await?.and_then(|sent| within_limits(case, sent));
    sent.map(Some).map_err(|(found, refusal)| {
        engine.count_found(caller, found, 1);
        refusal
    })
}

async fn measure(
    engine: &Engine,
    case: &Case<'_>,
    search: Search,
) -> Result<Result<Sent, Breach>, Refusal> {
    let (call, agent) = (case.call, &case.caller.agent);
    let (rules, is_watched) = (&agent.data_loss, search.is_watched);
    let in_files: usize = call.params.iter().map(|(_, value)| file_bytes(value)).sum();
    if is_watched && (in_files > 0 && rules.reads_text() || in_files == 0 && call.unread.is_some())
    {
        let reason = "the call carries a file or a body that the data-loss rules cannot read";
        return Err(refusal(reason).by_rule(&rules.source));
    }
    let params =
        serde_json::to_string(&call.params).map_err(|_| refusal("the params cannot be read"))?;
    let unseen = String::from_utf8_lossy(call.unseen.as_deref().unwrap_or_default()).into_owned();
    let bytes = params.len() + unseen.len();
    let is_redacted = |kind| case.operation.is_model_request() && agent.redact.contains(kind);
    let counted = IDENTIFIERS.into_iter().filter(|kind| !is_redacted(*kind));
    let kinds =
        if is_watched && rules.counts_records() { counted.collect() } else { Kinds::default() };
    let texts = [Document::json(params), Document::text(unseen)];
    let records = engine
        .with_redactor(case.caller, kinds, bytes, move |redactor| search.run(&texts, &redactor));
    let bytes = if is_watched { (bytes + in_files) as u64 } else { 0 };
    Ok(records.await?.map(|records| Sent { bytes, records }))
}

fn file_bytes(value: &Value) -> usize {
    match value {
        Value::File(file) => file.bytes,
        Value::List(items) => items.iter().map(file_bytes).sum(),
        Value::Object(object) => object.iter().map(|(_, value)| file_bytes(value)).sum(),
        _ => 0,
    }
}

impl Search {
    /// Gives the number of records: one person's address and phone number are one.
    fn run(&self, texts: &[Document<'_>], redactor: &Redactor<'_>) -> Result<u64, Breach> {
        let (mut breach, mut values) = (None, BTreeMap::<Kind, HashSet<String>>::new());
        let mut read = |piece: Piece<'_>| {
            breach = breach.take().or_else(|| self.breach(piece.text));
            for found in redactor.find(piece) {
                let value = piece.text.get(found.span).unwrap_or_default();
                values.entry(found.kind).or_default().insert(value.to_lowercase());
            }
        };
        texts.iter().for_each(|text| text.visit(&mut read));
        breach.map_or(Ok(values.values().map(HashSet::len).max().unwrap_or(0) as u64), Err)
    }

    fn breach(&self, text: &str) -> Option<Breach> {
        let (rules, settings) = (&self.agent.data_loss, &self.config.settings.inspection);
        if self.checks_hosts
            && let Some(host) = settings.blocked_hosts.named_in(text)
        {
            let rule = &settings.blocked_hosts_file.as_ref()?.source;
            let reason = format!("the call names the blocked host {host}");
            return Some((Found::BlockedHost, refusal(reason).by_rule(rule)));
        }
        if !self.is_watched {
            return None;
        }
        if let Some(marker) = rules.markers.iter().find(|marker| marker.pattern.is_match(text)) {
            let reason = format!("the call carries text that is marked {}", marker.words);
            return Some((Found::Marker, refusal(reason).by_rule(&rules.source)));
        }
        let (name, pattern) =
            rules.patterns.iter().find(|(_, pattern)| pattern.0.is_match(text))?;
        let reason = format!("the call carries text that matches the pattern {name}");
        Some((Found::Pattern, refusal(reason).by_rule(&pattern.source)))
    }
}

fn within_limits(case: &Case<'_>, sent: Sent) -> Result<Sent, Breach> {
    let rules = &case.caller.agent.data_loss;
    let reason = match (rules.call.bytes, rules.call.records) {
        (Some(limit), _) if sent.bytes > limit.0 as u64 => {
            format!("the call carries {} bytes, above the limit of {limit}", sent.bytes)
        }
        (_, Some(limit)) if sent.records > limit => {
            format!(
                "the call carries {} personal records, above the limit of {limit}",
                sent.records
            )
        }
        _ => return Ok(sent),
    };
    Err((Found::Volume, refusal(reason).by_rule(&rules.source)))
}

/// A session's totals are taken with its rates, so that a refused call adds nothing to them.
pub(crate) fn claim(case: &Case<'_>, claims: &mut Claims) {
    let (caller, sent, limits) = (case.caller, case.sent, case.caller.agent.data_loss.session);
    let mut add = |what: &str, limit: Option<u64>, amount, explain| {
        if let Some(limit) = limit.filter(|_| amount > 0) {
            let rate = Rate { limit, window: caller.config().settings.sessions.idle };
            let counter = format_compact!("{what} sent {}", caller.session);
            claims.add(Entry { counter, rate, unit: Unit::Calls, amount, explain });
        }
    };
    add("bytes", limits.bytes.map(|size| size.0 as u64), sent.bytes, too_many_bytes);
    add("records", limits.records, sent.records, too_many_records);
}

fn too_many_bytes(case: &Case<'_>, short: &Shortfall<'_>) -> Refusal {
    over_session_limit(case, &Size(short.entry.rate.limit as usize).to_string())
}

fn too_many_records(case: &Case<'_>, short: &Shortfall<'_>) -> Refusal {
    over_session_limit(case, &format!("{} personal records", short.entry.rate.limit))
}

fn over_session_limit(case: &Case<'_>, limit: &str) -> Refusal {
    refusal(format!("with this call the session would have sent more than {limit}"))
        .by_rule(&case.caller.agent.data_loss.source)
}
