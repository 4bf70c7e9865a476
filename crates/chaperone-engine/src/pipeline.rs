//! The controls, in order. Shadow mode, dry runs and replays all go through these same lists.

use chaperone_call::{Call, Control, Refusal, Verdict};
use chaperone_telemetry::Stage;

use crate::case::{Case, Purpose, operation_of};
use crate::claims::{Charge, Claims};
use crate::controls::{approval, budget, content, guards, identity, rate, risk, schema, taint};
use crate::{Caller, Engine, Permit};

impl Engine {
    /// Decides on a call, and records the decision. A wait for a person's answer ends when `gone`
    /// resolves: an approval must not be spent on a call that the agent has given up.
    pub async fn judge(
        &self,
        caller: &Caller,
        call: Call,
        purpose: Purpose<'_>,
        gone: impl Future<Output = ()>,
    ) -> Result<Permit, Verdict> {
        let (operation, undescribed) = match operation_of(caller, &call) {
            Ok(found) => found,
            Err(refusal) => {
                self.copy_undescribed(caller, &call, &refusal);
                return Err(self.refuse(caller, None, refusal).await);
            }
        };
        let mut case = Case::new(caller, &call, &operation, purpose).despite(undescribed);
        let decided = self.run_controls(&mut case, gone).await;
        self.copy_case(&case, decided.as_ref().err());
        match decided {
            Ok(charge) => Ok(Permit::new(case, charge)),
            Err(refusal) => Err(self.refuse_case(case, refusal).await),
        }
    }

    async fn run_controls(
        &self,
        case: &mut Case<'_>,
        gone: impl Future<Output = ()>,
    ) -> Result<Charge, Refusal> {
        self.examine(case).await?;
        case.laps.begin(Control::Approval);
        approval::check(self, case, gone).await?;
        case.laps.begin(Stage::Credential);
        self.lease_for(case).await?;
        let charge = self.charge(case).await?;
        if let Err(refusal) = self.commit(case).await {
            charge.refund(self, case.caller).await;
            return Err(refusal);
        }
        Ok(charge)
    }

    /// The controls that read the params.
    pub(crate) async fn examine(&self, case: &mut Case<'_>) -> Result<(), Refusal> {
        case.laps.begin(Control::SchemaValidation);
        self.enforce(schema::check(case), case)?;
        case.laps.begin(Control::AgentIdentity);
        self.enforce(identity::check(self, case), case)?;
        case.laps.begin(Control::ParameterGuards);
        self.enforce(guards::check(case), case)?;
        case.laps.begin(Control::ContentInspection);
        self.enforce(content::check(self, case).await, case)?;
        case.laps.begin(Control::TaintTracking);
        self.enforce(taint::check(self, case).await, case)?;
        case.laps.begin(Control::Risk);
        self.enforce(risk::check(self, case).await, case)
    }

    /// The controls that count.
    pub(crate) async fn charge(&self, case: &mut Case<'_>) -> Result<Charge, Refusal> {
        match case.is_shadowed() {
            true => Box::pin(self.admit_in_shadow(case)).await,
            false => self.admit(claims(case)?, case).await,
        }
    }

    pub(crate) async fn admit(
        &self,
        claims: Claims,
        case: &mut Case<'_>,
    ) -> Result<Charge, Refusal> {
        case.laps.begin(Control::RateLimiting);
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
        if case.caller.agent.rule_of_two {
            Box::pin(approval::mark_legs(self, case)).await?;
        }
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

/// What the call takes from the counters, which change together or not at all.
pub(crate) fn claims(case: &Case<'_>) -> Result<Claims, Refusal> {
    let mut claims = Claims::default();
    content::claim(case, &mut claims);
    approval::claim(case, &mut claims);
    rate::claim(case, &mut claims);
    risk::claim(case, &mut claims);
    budget::claim(case, &mut claims)?;
    Ok(claims)
}
