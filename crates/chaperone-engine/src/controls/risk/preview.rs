//! The score of a dry run.

use chaperone_call::{Control, Refusal};
use chaperone_policy::{BandAction, Located, Risk, RiskMode};

use super::{add_similarity, check_anomalies, explanation, first_signals, refusal, unscored};
use crate::Engine;
use crate::case::Case;

/// Unlike the control, it teaches no baseline, asks no judge, throttles nobody and raises no alert.
pub(super) async fn check(
    engine: &Engine,
    case: &mut Case<'_>,
    risk: &Located<Risk>,
) -> Result<(), Refusal> {
    case.risk.anomalies = engine.lingering_anomalies(&case.caller.agent, &risk.anomalies);
    let mut score = first_signals(case, risk);
    let failure = add_similarity(case, risk, &mut score).await.err();
    case.checks.risk = Some(score);
    let band = risk.band(score.score());
    let told = match band {
        Some(band) => explanation(case, risk, &score, band),
        None => format!("the risk score is {}", score.score()),
    };
    let is_enforced = risk.mode == RiskMode::Enforce;
    if is_enforced {
        failure.map_or(Ok(()), |cause| Err(refusal(risk, unscored(&cause))))?;
        check_anomalies(case, risk)?;
    }
    match band.filter(|_| is_enforced).map(|band| band.action) {
        Some(BandAction::Refuse) => return Err(refusal(risk, told)),
        Some(BandAction::Approval) => case.holds.push(refusal(risk, told)),
        _ => case.checks.pass(Control::Risk, told),
    }
    Ok(())
}
