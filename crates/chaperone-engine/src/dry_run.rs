//! What a call would meet, without making it: nothing is sent, counted, learned or recorded.
//! Shadow mode plays no part: the answer is what the rules say.

use std::net::Ipv4Addr;
use std::sync::Arc;

use chaperone_call::{Call, Checks, Refusal, RuleSource, Verdict};
use chaperone_policy::Agent;
use serde::Serialize;

use crate::case::{Case, Purpose, Untraced, undescribed};
use crate::controls::approval;
use crate::pipeline::claims;
use crate::sign_in::{Identity, Proof};
use crate::{Arrival, Caller, Engine, ids};

#[derive(Serialize)]
pub struct DryRun {
    #[serde(flatten)]
    verdict: Verdict,
    /// Whether the call would wait for a person, who could let it through.
    held: bool,
    rule: Option<RuleSource>,
    untraced: Vec<Untraced>,
}

impl Engine {
    /// `session` is one of the agent's, as records name it. Without it the session is a new one.
    pub async fn dry_run(&self, agent: Arc<Agent>, session: Option<String>, call: Call) -> DryRun {
        let arrival = Arrival::new(self.config(), Some("dry-run"), Ipv4Addr::LOCALHOST.into());
        let mut caller = Caller::new(arrival, Identity::of(&agent, Proof::Key(Default::default())));
        caller.is_dry_run = true;
        caller.session = session.unwrap_or_else(|| ids::random::<12>("dry-run/"));
        let ended = |checks, refusal: Option<Refusal>| DryRun {
            rule: refusal.as_ref().and_then(|refusal| refusal.rule.clone()),
            verdict: self.verdict(&caller.arrival, checks, refusal),
            held: false,
            untraced: Vec::new(),
        };
        let Some(operation) = caller.config().operation(&call.operation) else {
            return ended(Checks::default(), Some(undescribed(&call.operation, &call.method)));
        };
        let mut case = Case::new(&caller, &call, &operation, Purpose::Verdict);
        let refusal = self.try_controls(&mut case).await.err();
        let held = refusal.is_none() && !case.holds.is_empty();
        let refusal = refusal.or_else(|| held.then(|| case.held_for()));
        let run = ended(case.checks, refusal);
        let rule = run.rule.clone().or(case.grant.or(operation.source.as_ref()).cloned());
        DryRun { held, rule, untraced: case.untraced, ..run }
    }

    async fn try_controls(&self, case: &mut Case<'_>) -> Result<(), Refusal> {
        self.examine(case).await?;
        approval::find_holds(self, case).await?;
        if !case.holds.is_empty() {
            return Ok(());
        }
        claims(case)?.would_fit(self, case).await
    }
}
