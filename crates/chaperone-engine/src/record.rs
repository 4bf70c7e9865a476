//! Why-logs: each decision and each result, in the audit log.

mod decision;
pub(crate) mod redacted;
mod result;

use chaperone_audit::{AuditError, Kind, Receipt};
use chaperone_call::{Checks, Control, Refusal, Verdict};
use chaperone_policy::Operation;
use serde::Serialize;

use crate::case::Case;
use crate::inspection::Report;
use crate::monitoring::Subject;
use crate::{Arrival, Caller, Engine};
use decision::Decision;

/// Stands for an agent or an operation that is not known. A raw path is never recorded.
pub(crate) const UNKNOWN: &str = "unknown";

impl Engine {
    /// Refuses a request whose sender is not known.
    pub fn turn_away(&self, arrival: &Arrival, refusal: Refusal) -> Verdict {
        self.record_refused(&Decision::on(arrival, Some(&refusal), self.clock.now()));
        self.observe_decision(Subject::stranger(arrival), Some(&refusal));
        self.verdict(arrival, Checks::default(), Some(refusal))
    }

    /// Refuses a request that could not be read into a call.
    pub async fn refuse(
        &self,
        caller: &Caller,
        operation: Option<&Operation>,
        refusal: Refusal,
    ) -> Verdict {
        let now = self.clock.now();
        let mut decision = Decision::on(&caller.arrival, Some(&refusal), now).by(caller);
        decision.anomalies = self.watch_refusal(caller, &refusal);
        self.record_refused(&match operation {
            Some(operation) => decision.to(operation),
            None => decision,
        });
        self.observe_decision(Subject::unread(caller, operation), Some(&refusal));
        Box::pin(self.count_refusal(&caller.agent, &refusal)).await;
        self.verdict(&caller.arrival, Checks::default(), Some(refusal))
    }

    pub(crate) async fn refuse_case(&self, mut case: Case<'_>, refusal: Refusal) -> Verdict {
        case.risk.anomalies = case.risk.anomalies.and(self.watch_refusal(case.caller, &refusal));
        self.record_refused(&Decision::of(&case, Some(&refusal), self.clock.now()));
        self.observe_decision(Subject::of(&case), Some(&refusal));
        Box::pin(self.count_refusal(&case.caller.agent, &refusal)).await;
        self.verdict(&case.caller.arrival, case.checks, Some(refusal))
    }

    /// A call leaves only once its record would outlive `kill -9`. A read does not wait for the
    /// disk as well, and goes on while the log is down.
    pub(crate) async fn record_allowed(&self, case: &Case<'_>) -> Result<(), Refusal> {
        let must_be_recorded = case.acts() || case.operation.is_model_request();
        let recorded =
            match self.append(Kind::Decision, &Decision::of(case, None, self.clock.now())) {
                Ok(receipt) if must_be_recorded => self
                    .audit
                    .written(receipt)
                    .await
                    .inspect_err(|_| self.monitoring.metrics.count_audit_error()),
                Ok(receipt) => self.audit.with_the_system(receipt).await,
                Err(error) => Err(error),
            };
        if recorded.is_err() && must_be_recorded {
            return Err(Refusal::new(Control::Unavailable, "the audit log cannot be written"));
        }
        self.observe_decision(Subject::of(case), None);
        case.waived.iter().for_each(|waived| self.waived.count(waived));
        Ok(())
    }

    /// Records a result that was flagged or withheld. Its call has been counted already.
    pub(crate) fn record_inspected(
        &self,
        caller: &Caller,
        operation: &Operation,
        refusal: Option<&Refusal>,
        report: Report,
    ) {
        let decision = Decision::on(&caller.arrival, refusal, self.clock.now()).by(caller);
        let mut decision = decision.to(operation);
        (decision.stage, decision.report) = (Some("result"), report);
        _ = self.append(Kind::Decision, &decision);
    }

    /// Only words the verdict. Nothing is recorded.
    pub fn verdict(&self, arrival: &Arrival, checks: Checks, refusal: Option<Refusal>) -> Verdict {
        Verdict {
            checks,
            refusal,
            request_id: arrival.request_id.clone(),
            timestamp: self.clock.now(),
        }
    }

    fn record_refused(&self, decision: &Decision<'_>) {
        let Decision { request_id, agent_id, endpoint, reason, .. } = *decision;
        let blocked_by = decision.blocked_by.map(Control::name);
        tracing::info!(request_id, agent_id, endpoint, blocked_by, reason, "refused");
        _ = self.append(Kind::Decision, decision);
    }

    fn append(&self, kind: Kind, record: &impl Serialize) -> Result<Receipt, AuditError> {
        self.audit
            .append(kind, record)
            .inspect_err(|error| tracing::error!(%error, "a record was lost"))
            .inspect_err(|_| self.monitoring.metrics.count_audit_error())
    }
}
