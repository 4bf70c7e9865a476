//! The score of a dry run: that of the call alone, from an agent that behaves as usual.

use chaperone_call::{Control, Refusal, RiskScore, Signal};
use chaperone_policy::{BandAction, RiskMode};

use super::{refusal, rules};
use crate::case::Case;

/// Unlike the control, it teaches no baseline, asks no model and raises no alert.
pub(crate) fn preview(case: &mut Case<'_>) -> Result<(), Refusal> {
    let risk = case.caller.config().policy.risk(Some(&case.caller.agent));
    if risk.mode == RiskMode::Off {
        return Ok(());
    }
    let mut score = RiskScore::default();
    let rules = rules::matching(case, risk).map(|(_, adds)| adds).sum();
    score.add(Signal::Rules, rules, risk.weight(Signal::Rules));
    score.add(Signal::Behaviour, 0.0, risk.weight(Signal::Behaviour));
    case.checks.risk = Some(score);
    let told = format!("the call alone scores {}", score.score());
    let band = risk.band(score.score()).filter(|_| risk.mode == RiskMode::Enforce);
    match band.map(|band| band.action) {
        Some(BandAction::Refuse) => return Err(refusal(risk, told)),
        Some(BandAction::Approval) => case.holds.push(refusal(risk, told)),
        _ => case.checks.pass(Control::Risk, told),
    }
    Ok(())
}
