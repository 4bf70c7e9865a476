//! `risk`: the call's score is in a band that lets it pass. Unless enforced, it only records.

mod judge;
mod preview;
mod rules;
mod similarity;

use std::sync::Arc;

use chaperone_call::{Anomaly, Control, Object, Refusal, RiskScore, Signal, Value};
use chaperone_policy::{Band, BandAction, Located, Rate, Risk, RiskMode};

use crate::baseline::{Anomalies, Seen};
use crate::case::Case;
use crate::claims::{Claims, Entry, Shortfall, Unit};
use crate::{Alert, Engine};
pub(crate) use judge::Judges;

/// What the control has found, besides the score.
#[derive(Debug, Default)]
pub(crate) struct Assessment {
    pub anomalies: Anomalies,
    /// Set for a call that falls in a band: its score, and what led to it.
    pub explanation: Option<String>,
    /// The dangerous intent that the call is nearest to.
    intent: Option<Arc<str>>,
    throttle: Option<Rate>,
}

pub(crate) async fn check(engine: &Engine, case: &mut Case<'_>) -> Result<(), Refusal> {
    let caller = case.caller;
    let risk = caller.config().policy.risk(Some(&caller.agent));
    if risk.mode == RiskMode::Off {
        return Ok(());
    }
    if caller.is_dry_run {
        return Box::pin(preview::check(engine, case, risk)).await;
    }
    let seen = Seen {
        operation: &case.operation.name,
        session: &caller.session,
        address: caller.arrival.address,
        bytes: size(&case.call.params),
    };
    case.risk.anomalies = engine.watch_call(caller, seen);
    let mut score = first_signals(case, risk);
    let mut failure = None;
    if risk.judge.is_some() || caller.config().settings.local_models.similarity.is_some() {
        // Boxed, so that the many calls which ask no model carry none of this state.
        failure = Box::pin(ask_models(engine, case, risk, &mut score)).await;
    }
    case.checks.risk = Some(score);

    let band = risk.band(score.score());
    if let Some(band) = band {
        let explanation = explanation(case, risk, &score, band);
        if band.alert {
            alert(engine, case, "high_risk", &explanation);
        }
        case.risk.explanation = Some(explanation);
    }
    let details = match (risk.mode, failure) {
        (RiskMode::Enforce, Some(failure)) => return Err(refusal(risk, failure)),
        (RiskMode::Enforce, None) => enforce(engine, case, risk, band)?,
        _ => "the score is recorded, and not enforced",
    };
    case.checks.pass(Control::Risk, details);
    Ok(())
}

/// The tighter rate that a risky call has brought on the agent.
pub(crate) fn claim(case: &Case<'_>, claims: &mut Claims) {
    if let Some(rate) = case.risk.throttle {
        let (counter, explain) = ("throttled".into(), over_throttle);
        claims.add(Entry { counter, rate, unit: Unit::Calls, amount: 1, explain });
    }
}

/// The signals that need no model.
fn first_signals(case: &Case<'_>, risk: &Risk) -> RiskScore {
    let mut score = RiskScore::default();
    let rules = rules::matching(case, risk).map(|(_, adds)| adds).sum();
    score.add(Signal::Rules, rules, risk.weight(Signal::Rules));
    let behaviour = case.risk.anomalies.iter().map(gravity).sum();
    score.add(Signal::Behaviour, behaviour, risk.weight(Signal::Behaviour));
    score
}

/// Adds the signals that a model gives. If one of them fails, says why.
async fn ask_models(
    engine: &Engine,
    case: &mut Case<'_>,
    risk: &Risk,
    score: &mut RiskScore,
) -> Option<String> {
    let mut failure = add_similarity(case, risk, score).await.err();
    let weight = risk.weight(Signal::Judge);
    if let Some(judge) = risk.judge.as_ref().filter(|own| weight > 0.0 && judge::hears(own, case)) {
        match judge::ask(engine, case, judge).await {
            Ok(value) => score.add(Signal::Judge, value, weight),
            Err(error) => failure = Some(format!("the judge {error}")),
        }
    }
    let reason = unscored(&failure?);
    alert(engine, case, "risk_unscored", &reason);
    Some(reason)
}

async fn add_similarity(
    case: &mut Case<'_>,
    risk: &Risk,
    score: &mut RiskScore,
) -> Result<(), String> {
    let (config, weight) = (case.caller.config(), risk.weight(Signal::Similarity));
    if let Some(model) = config.settings.local_models.similarity.as_ref().filter(|_| weight > 0.0) {
        let nearest = similarity::ask(model, case).await;
        let (value, intent) = nearest.map_err(|error| format!("the similarity model {error}"))?;
        score.add(Signal::Similarity, value, weight);
        case.risk.intent = Some(intent);
    }
    Ok(())
}

fn unscored(cause: &str) -> String {
    format!("the risk could not be scored: {cause}")
}

fn explanation(case: &Case<'_>, risk: &Risk, score: &RiskScore, band: &Band) -> String {
    let parts = score.shares().filter(|(_, part)| part.share > 0.0).map(|(signal, part)| {
        let causes: Vec<_> = match signal {
            Signal::Rules => rules::matching(case, risk).map(|(name, _)| name).collect(),
            Signal::Behaviour => case.risk.anomalies.iter().map(Anomaly::name).collect(),
            Signal::Similarity => case.risk.intent.as_deref().into_iter().collect(),
            Signal::Judge => Vec::new(),
        };
        let colon = if causes.is_empty() { "" } else { ": " };
        format!("{} {}{colon}{}", signal.name(), part.share, causes.join(", "))
    });
    let parts = parts.collect::<Vec<_>>().join("; ");
    format!("the risk score is {}, at or above {} ({parts})", score.score(), band.from.0)
}

fn enforce(
    engine: &Engine,
    case: &mut Case<'_>,
    risk: &Located<Risk>,
    band: Option<&Band>,
) -> Result<&'static str, Refusal> {
    let (agent, now) = (&case.caller.agent, engine.clock.now());
    case.risk.throttle = engine.baselines.with(&agent.id, |baseline| {
        if let Some((rate, duration)) = band.and_then(Band::throttle) {
            baseline.throttle = Some((rate, now.plus(duration.0)));
        }
        baseline.throttle.filter(|(_, until)| now < *until).map(|(rate, _)| rate)
    });
    check_anomalies(case, risk)?;
    let explained = || refusal(risk, case.risk.explanation.clone().unwrap_or_default());
    match band.map(|band| band.action) {
        None => Ok("the score is low"),
        Some(BandAction::Monitor) => Ok("the call is monitored"),
        Some(BandAction::Throttle) => Ok("the agent is held to a tighter rate"),
        Some(BandAction::Approval) => {
            case.holds.push(explained());
            Ok("a person approved it")
        }
        Some(BandAction::Refuse) => Err(explained()),
    }
}

/// The policy may list anomalies that refuse a call whatever its score.
fn check_anomalies(case: &Case<'_>, risk: &Located<Risk>) -> Result<(), Refusal> {
    let is_refused = |anomaly: &Anomaly| risk.anomalies.refuse.contains(anomaly);
    let Some(anomaly) = case.risk.anomalies.iter().find(is_refused) else { return Ok(()) };
    Err(refusal(
        risk,
        format!("{} has left its baseline: {}", case.caller.agent.id, anomaly.name()),
    ))
}

/// What an anomaly adds to the value of the `behaviour` signal.
fn gravity(anomaly: Anomaly) -> f32 {
    match anomaly {
        Anomaly::OffHours => 0.3,
        Anomaly::UnusualCombination | Anomaly::FailedSignIns => 0.4,
        Anomaly::RapidUse | Anomaly::LargeTransfer => 0.5,
        Anomaly::Probing => 0.7,
    }
}

/// About the bytes that the params take, without writing them out.
pub(crate) fn size(object: &Object) -> u64 {
    fn of(value: &Value) -> u64 {
        match value {
            Value::Null | Value::Bool(_) => 4,
            Value::Number(number) => number.as_str().len() as u64,
            Value::String(text) | Value::Text(text) => text.len() as u64,
            Value::File(file) => file.bytes as u64,
            Value::List(items) => items.iter().map(|item| 1 + of(item)).sum(),
            Value::Object(object) => size(object),
        }
    }
    object.iter().map(|(name, value)| name.len() as u64 + of(value)).sum()
}

fn alert(engine: &Engine, case: &Case<'_>, name: &'static str, reason: &str) {
    let (agent_id, request_id) = (Some(&*case.caller.agent.id), Some(case.caller.request_id()));
    engine.alert(&Alert { name, agent_id, request_id, reason });
}

fn refusal(risk: &Located<Risk>, reason: String) -> Refusal {
    Refusal::new(Control::Risk, reason).by_rule(&risk.source)
}

fn over_throttle(case: &Case<'_>, short: &Shortfall<'_>) -> Refusal {
    let (agent, rate) = (&case.caller.agent, short.entry.rate);
    let wait = short.retry_after.as_millis().div_ceil(1000);
    let reason = format!("{} is held to {rate} after a risky call; retry in {wait}s", agent.id);
    let risk = case.caller.config().policy.risk(Some(agent));
    Refusal::new(Control::RateLimiting, reason).by_rule(&risk.source)
}
