//! One case, step by step, on an engine whose clock moves only when a step says so.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::sync::Arc;

use anyhow::Context;
use chaperone_call::{Control, Refusal, RuleSource, Timestamp, Verdict};
use chaperone_detect::document::Document;
use chaperone_engine::{
    Arrival, Caller, Engine, Operator, Outcome, Permit, Presented, Purpose, Reading, Scratch,
};
use chaperone_policy::Config;
use chaperone_policy::cases::{Answer, Attempt, Case, Ending, Expected, Step};
use serde::Serialize;

use super::request;

/// Monday 5 January 2026, 10:00 UTC, so that a case ends alike whenever it runs.
const START: Timestamp = Timestamp(1_767_607_200_000);

#[derive(Serialize)]
pub struct Failure {
    #[serde(flatten)]
    pub source: RuleSource,
    pub message: String,
    /// `None`, like `got`, for a step that could not be taken.
    expected: Option<Expected>,
    pub got: Option<Got>,
}

#[derive(Serialize)]
pub struct Got {
    verdict: Ending,
    blocked_by: Option<Control>,
    status: u16,
    reason: String,
    pub rule: Option<RuleSource>,
}

struct Trial {
    engine: Arc<Engine>,
    operator: Operator,
    /// By agent. They are issued here, so a case signs in as a real call does.
    keys: HashMap<String, String>,
    /// The approval of the latest call that was held.
    pending: Option<String>,
}

/// Gives the first step that did not end as expected.
pub async fn run(config: &Arc<Config>, case: &Case) -> anyhow::Result<Option<Failure>> {
    let scratch = Scratch::open(config.clone(), &std::env::temp_dir(), START)
        .context("cannot make a store in the folder for temporary files")?;
    let engine = scratch.engine.clone();
    let operator = Operator::named("test");
    let mut trial = Trial { engine, operator, keys: HashMap::new(), pending: None };
    let mut failure = None;
    for step in &case.steps {
        failure = trial.take(step).await.unwrap_or_else(|error| {
            let (source, message) = (step.source.clone(), format!("{error:#}"));
            Some(Failure { source, message, expected: None, got: None })
        });
        if failure.is_some() {
            break;
        }
    }
    scratch.close().await;
    Ok(failure)
}

impl Trial {
    async fn take(&mut self, step: &Step) -> anyhow::Result<Option<Failure>> {
        match step {
            Step::Wait(span) => self.engine.clock().advance(span.0),
            Step::Answer(answer) => {
                let id = self.pending.take().context("no call is waiting for approval")?;
                match answer {
                    Answer::Approve => self.engine.approve(&self.operator, &id, None).await?,
                    Answer::Deny => self.engine.deny(&self.operator, &id, None).await?,
                };
            }
            Step::Call(attempt) => {
                for number in 1..=attempt.repeat {
                    let got = self.call(attempt).await?;
                    if !got.meets(&attempt.expect) {
                        return Ok(Some(Failure::of(attempt, number, got)));
                    }
                }
            }
        }
        Ok(None)
    }

    async fn call(&mut self, attempt: &Attempt) -> anyhow::Result<Got> {
        let engine = self.engine.clone();
        if !self.keys.contains_key(&attempt.agent) {
            let issued = engine.issue_key(&self.operator, &attempt.agent, None).await?;
            self.keys.insert(issued.agent_id, issued.key);
        }
        let presented = Presented {
            key: self.keys.get(&attempt.agent).map(String::as_str),
            session: attempt.session.as_deref(),
            user_prompt: attempt.prompt.as_deref(),
            ..Presented::default()
        };
        let arrival = Arrival::new(engine.config(), None, Ipv4Addr::LOCALHOST.into());
        let caller = match engine.sign_in(&arrival, presented).await {
            Ok(caller) => caller,
            Err(verdict) => return Ok(self.refused(verdict)),
        };
        let judged = match request::read(&caller, attempt)? {
            // Nobody answers while a call waits, so it does not.
            Ok(call) => engine.judge(&caller, call, Purpose::Passage, async {}).await,
            Err(refusal) => Err(engine.refuse(&caller, None, refusal).await),
        };
        let permit = match judged {
            Ok(permit) => permit,
            Err(verdict) => return Ok(self.refused(verdict)),
        };
        let delivered = self.deliver(&caller, &permit, attempt).await;
        let is_error = attempt.result.as_ref().is_some_and(|(_, is_error)| *is_error);
        let status = Some(if is_error { 500 } else { 200 });
        engine.finish(&caller, permit, Outcome { status, ..Outcome::default() }).await;
        Ok(Got::of(
            if delivered.is_ok() { Ending::Allowed } else { Ending::Withheld },
            delivered.err(),
        ))
    }

    /// The session remembers the result as the agent would have it: after the filters.
    async fn deliver(
        &self,
        caller: &Caller,
        permit: &Permit,
        attempt: &Attempt,
    ) -> Result<(), Refusal> {
        let Some((text, is_error)) = &attempt.result else { return Ok(()) };
        let mut texts = vec![Document::text(text.as_str())];
        self.engine.inspect_result(caller, permit.operation.clone()).whole(&mut texts).await?;
        let readings: Vec<_> = texts.iter().map(|text| Reading::Text(text.as_str())).collect();
        self.engine.remember(caller, permit, *is_error, &readings).await
    }

    fn refused(&mut self, verdict: Verdict) -> Got {
        let approval = verdict.refusal.as_ref().and_then(|refusal| refusal.approval.as_ref());
        let Some(held) = approval.filter(|approval| approval.status == "pending") else {
            return Got::of(Ending::Refused, verdict.refusal);
        };
        self.pending = Some(held.id.clone());
        Got::of(Ending::Held, verdict.refusal)
    }
}

impl Got {
    fn of(verdict: Ending, refusal: Option<Refusal>) -> Self {
        match refusal {
            Some(Refusal { control, status, reason, rule, .. }) => {
                Self { verdict, blocked_by: Some(control), status, reason, rule }
            }
            None => {
                let reason = Verdict::ALLOWED.into();
                Self { verdict, blocked_by: None, status: 200, reason, rule: None }
            }
        }
    }

    fn meets(&self, expected: &Expected) -> bool {
        expected.verdict.is_none_or(|verdict| verdict == self.verdict)
            && expected.blocked_by.is_none_or(|control| Some(control) == self.blocked_by)
            && expected.status.is_none_or(|status| status == self.status)
            && expected.reason.as_ref().is_none_or(|part| self.reason.contains(part))
    }
}

impl Failure {
    fn of(attempt: &Attempt, number: u64, got: Got) -> Self {
        let Expected { verdict, blocked_by, status, reason } = &attempt.expect.value;
        let wanted = [
            Some(verdict.map_or("a verdict", Ending::name).to_owned()),
            blocked_by.map(|control| format!("by {}", control.name())),
            status.map(|status| format!("with status {status}")),
            reason.as_ref().map(|part| format!("with `{part}` in the reason")),
        ];
        let wanted = wanted.into_iter().flatten().collect::<Vec<_>>().join(" ");
        let which = match attempt.repeat {
            1 => String::new(),
            all => format!(" (call {number} of {all})"),
        };
        let why =
            got.blocked_by.map(|by| format!(" by {} ({}): {}", by.name(), got.status, got.reason));
        Self {
            source: attempt.expect.source.clone(),
            message: format!(
                "{}{which}: expected {wanted}, but it was {}{}",
                attempt.call,
                got.verdict.name(),
                why.unwrap_or_default()
            ),
            expected: Some(attempt.expect.value.clone()),
            got: Some(got),
        }
    }
}
