//! The controls, in order.

use chaperone_call::{Call, Control, Refusal, Verdict, shown};

use crate::case::Case;
use crate::claims::{Charge, Claims};
use crate::controls::{approval, budget, guards, identity, rate, schema, taint};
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
        let Some(operation) = caller.config().operation(&call.operation) else {
            let reason = format!("no policy describes the operation {}", shown(&call.operation));
            return Err(self.refuse(caller, None, Refusal::undescribed(reason)).await);
        };
        let mut case = Case { mcp, ..Case::new(caller, &call, &operation) };
        let refusal = match self.run_controls(&mut case, gone).await {
            Ok(charge) => match self.commit(&case).await {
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
        schema::check(case)?;
        identity::check(self, case)?;
        guards::check(case)?;
        taint::check(self, case).await?;
        approval::check(self, case, gone).await?;

        // These three change the store together or not at all.
        let mut claims = Claims::default();
        approval::claim(case, &mut claims);
        rate::claim(case, &mut claims);
        budget::claim(case, &mut claims)?;
        match claims.admit(self, case).await {
            Err(refusal) if refusal.control == Control::Approval => {
                Err(approval::lost_race(self, case).await)
            }
            admitted => admitted,
        }
    }

    /// What must be stored before an allowed call leaves.
    async fn commit(&self, case: &Case<'_>) -> Result<(), Refusal> {
        self.note_sent(case).await?;
        self.record_allowed(case).await?;
        if let Some(approval) = &case.approval {
            self.mark_used(&approval.id).await;
        }
        Ok(())
    }
}
