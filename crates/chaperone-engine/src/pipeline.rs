//! The controls, in order.

use std::sync::Arc;

use chaperone_call::{Call, Control, Refusal, Verdict, shown};
use chaperone_policy::Operation;
use chaperone_telemetry::Stage;

use crate::case::{Case, Purpose};
use crate::claims::{Charge, Claims};
use crate::controls::{approval, budget, content, guards, identity, rate, risk, schema, taint};
use crate::{Caller, Engine, McpCall, Permit};

impl Engine {
    /// Decides on a call, and records the decision.
    pub async fn judge(&self, caller: &Caller, call: Call) -> Result<Permit, Verdict> {
        self.judge_while(caller, call, std::future::pending()).await
    }

    /// The same, but a wait for a person's answer ends when `gone` resolves: an approval must not
    /// be spent on a call that the agent has given up.
    pub async fn judge_while(
        &self,
        caller: &Caller,
        call: Call,
        gone: impl Future<Output = ()>,
    ) -> Result<Permit, Verdict> {
        self.judge_mcp(caller, call, McpCall::default(), gone).await
    }

    /// The same, with what is known of an MCP call besides its params.
    pub async fn judge_mcp(
        &self,
        caller: &Caller,
        call: Call,
        mcp: McpCall<'_>,
        gone: impl Future<Output = ()>,
    ) -> Result<Permit, Verdict> {
        let operation = self.described(caller, &call.operation).await?;
        self.decide_on(Case { mcp, ..Case::new(caller, &call, &operation) }, gone).await
    }

    /// Decides on a call that the agent makes for itself, and so needs no credential.
    pub async fn judge_unsent(
        &self,
        caller: &Caller,
        call: Call,
        gone: impl Future<Output = ()>,
    ) -> Result<Permit, Verdict> {
        let operation = self.described(caller, &call.operation).await?;
        let case = Case { purpose: Purpose::Verdict, ..Case::new(caller, &call, &operation) };
        self.decide_on(case, gone).await
    }

    pub(crate) async fn described(
        &self,
        caller: &Caller,
        name: &str,
    ) -> Result<Arc<Operation>, Verdict> {
        let Some(operation) = caller.config().operation(name) else {
            let reason = format!("no policy describes the operation {}", shown(name));
            return Err(self.refuse(caller, None, Refusal::undescribed(reason)).await);
        };
        Ok(operation)
    }

    async fn decide_on(
        &self,
        mut case: Case<'_>,
        gone: impl Future<Output = ()>,
    ) -> Result<Permit, Verdict> {
        let caller = case.caller;
        let refusal = match self.run_controls(&mut case, gone).await {
            Ok(charge) => match self.commit(&mut case).await {
                Ok(()) => return Ok(Permit::new(case, charge)),
                Err(refusal) => {
                    charge.refund(self, caller).await;
                    refusal
                }
            },
            Err(refusal) => refusal,
        };
        Err(self.refuse_case(case, refusal).await)
    }

    async fn run_controls(
        &self,
        case: &mut Case<'_>,
        gone: impl Future<Output = ()>,
    ) -> Result<Charge, Refusal> {
        self.examine(case).await?;
        case.laps.begin(Stage::Approval);
        approval::check(self, case, gone).await?;
        case.laps.begin(Stage::Credential);
        self.lease_for(case).await?;

        // These change the store together or not at all.
        let mut claims = Claims::default();
        content::claim(case, &mut claims);
        approval::claim(case, &mut claims);
        rate::claim(case, &mut claims);
        risk::claim(case, &mut claims);
        budget::claim(case, &mut claims)?;
        self.admit(claims, case).await
    }

    /// The controls that read the params.
    pub(crate) async fn examine(&self, case: &mut Case<'_>) -> Result<(), Refusal> {
        case.laps.begin(Stage::SchemaValidation);
        schema::check(case)?;
        case.laps.begin(Stage::AgentIdentity);
        identity::check(self, case)?;
        case.laps.begin(Stage::ParameterGuards);
        guards::check(case)?;
        case.laps.begin(Stage::ContentInspection);
        content::check(self, case).await?;
        case.laps.begin(Stage::TaintTracking);
        taint::check(self, case).await?;
        case.laps.begin(Stage::Risk);
        risk::check(self, case).await
    }

    pub(crate) async fn admit(
        &self,
        claims: Claims,
        case: &mut Case<'_>,
    ) -> Result<Charge, Refusal> {
        case.laps.begin(Stage::RateLimiting);
        match claims.admit(self, case).await {
            Err(refusal) if refusal.control == Control::Approval => {
                Err(approval::lost_race(self, case).await)
            }
            admitted => admitted,
        }
    }

    /// What must be stored before an allowed call leaves.
    async fn commit(&self, case: &mut Case<'_>) -> Result<(), Refusal> {
        case.laps.begin(Stage::Audit);
        self.note_sent(case).await?;
        self.put_on_record(case).await
    }

    pub(crate) async fn put_on_record(&self, case: &Case<'_>) -> Result<(), Refusal> {
        self.record_allowed(case).await?;
        if let Some(approval) = &case.approval {
            self.mark_used(&approval.id).await;
            self.monitoring.metrics.count_approval("used");
        }
        Ok(())
    }
}
