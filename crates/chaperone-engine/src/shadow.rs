//! Shadow mode: what a policy would refuse or hold is recorded, and goes through.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use chaperone_call::{Control, Refusal, RuleSource};
use chaperone_telemetry::{Kind, Page};
use serde::Serialize;

use crate::case::{Case, Purpose};
use crate::claims::Charge;
use crate::controls::{identity, schema};
use crate::pipeline::claims;
use crate::{Engine, Fate};

pub(crate) const LET_THROUGH: &str = "shadow mode let it through";

/// The verdict that a call was spared.
#[derive(Clone, Debug)]
pub(crate) struct Waived {
    pub outcome: Fate,
    pub refusal: Refusal,
}

/// By the control that would have stopped the call.
#[derive(Default)]
pub(crate) struct WaivedCounts([AtomicU64; Control::ALL.len()]);

#[derive(Debug, Serialize)]
pub struct ShadowStatus {
    pub agents: Vec<String>,
    pub operations: Vec<String>,
    /// Calls that went through only because of shadow mode, since this process started.
    pub let_through: u64,
    pub by_control: BTreeMap<&'static str, u64>,
}

impl Case<'_> {
    /// A backend may trust a token, and it outlives the mode, so none is issued in shadow.
    pub fn is_shadowed(&self) -> bool {
        self.caller.agent.is_shadowed_in(self.operation)
            && !matches!(self.purpose, Purpose::Token)
            && !self.caller.is_dry_run
    }

    /// Lifts the holds without asking anybody.
    pub fn waive_holds(&mut self) {
        self.spare(Fate::Held, self.held_for());
        for hold in std::mem::take(&mut self.holds) {
            self.checks.pass(hold.control, LET_THROUGH);
        }
    }

    /// The first is kept, as it is the one that the agent would have met.
    pub fn spare(&mut self, outcome: Fate, refusal: Refusal) {
        self.checks.pass(refusal.control, LET_THROUGH);
        self.waived.get_or_insert_with(|| Box::new(Waived { outcome, refusal }));
    }
}

impl Engine {
    /// Passes a control's refusal on, unless shadow mode lifts it.
    pub(crate) fn enforce(
        &self,
        checked: Result<(), Refusal>,
        case: &mut Case<'_>,
    ) -> Result<(), Refusal> {
        let Err(refusal) = checked else { return Ok(()) };
        if !case.is_shadowed() || refusal.control == Control::Unavailable {
            return Err(refusal);
        }
        // These say who is calling and what the call is. They are no rules to be tried out.
        schema::one_reading(case)?;
        identity::is_entitled(self, case)?;
        case.spare(Fate::Refused, refusal);
        Ok(())
    }

    /// Takes what a call in shadow mode counts against.
    pub(crate) async fn admit_in_shadow(&self, case: &mut Case<'_>) -> Result<Charge, Refusal> {
        // As under enforcement, a call that is stopped uses up nothing of what is being tried.
        if case.waived.is_none() {
            let admitted = async { self.admit(claims(case)?, case).await };
            match admitted.await {
                Ok(charge) => return Ok(charge),
                Err(refusal) => self.enforce(Err(refusal), case)?,
            }
        }
        if case.caller.agent.shadow {
            return Ok(Charge::default());
        }
        // One operation in shadow mode must be no way around the agent's own limits.
        self.admit(claims(case)?, case).await
    }

    pub fn shadow_status(&self) -> ShadowStatus {
        let policy = &self.config().policy;
        let mut agents: Vec<_> =
            policy.agents().filter(|agent| agent.shadow).map(|agent| agent.id.clone()).collect();
        let mut operations: Vec<_> =
            policy.operations().filter(|own| own.shadow).map(|own| own.name.clone()).collect();
        agents.sort();
        operations.sort();
        let counts = self.waived.0.iter().map(|count| count.load(Relaxed));
        let controls = Control::ALL.into_iter().filter(|control| *control != Control::Unavailable);
        let by_control: BTreeMap<_, _> = controls.map(Control::name).zip(counts).collect();
        ShadowStatus { agents, operations, let_through: by_control.values().sum(), by_control }
    }
}

impl WaivedCounts {
    pub fn count(&self, waived: &Waived) {
        if let Some(count) = self.0.get(waived.refusal.control as usize) {
            count.fetch_add(1, Relaxed);
        }
    }
}

impl ShadowStatus {
    pub(crate) fn write(self, page: &mut Page) {
        let help = "Calls that only shadow mode let through, by the control that objected.";
        page.counts("gateway_shadowed", help, "control", self.by_control);
        let on = [(["agent"], self.agents.len()), (["operation"], self.operations.len())];
        let help = "How many agents and operations are in shadow mode.";
        page.many(Kind::Gauge, "gateway_in_shadow", help, ["kind"], on.map(|(k, n)| (k, n as f64)));
    }
}

impl Serialize for Waived {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Fields<'a> {
            outcome: Fate,
            blocked_by: Control,
            reason: &'a str,
            rule: &'a Option<RuleSource>,
        }
        let Self { outcome, refusal: Refusal { control, reason, rule, .. } } = self;
        Fields { outcome: *outcome, blocked_by: *control, reason, rule }.serialize(serializer)
    }
}
