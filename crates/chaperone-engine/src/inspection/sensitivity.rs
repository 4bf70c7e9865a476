//! Once a session has read from a sensitive operation, it may send nothing to a lesser place.
//!
//! It goes by the session and not by the text, since a model can reword whatever it has read.

use chaperone_call::{Refusal, Said};
use chaperone_policy::Sensitivity;

use super::{Found, refusal};
use crate::Engine;
use crate::case::Case;

pub(crate) async fn check(engine: &Engine, case: &Case<'_>) -> Result<(), Refusal> {
    let Some(destination) = &case.operation.destination else { return Ok(()) };
    let (session, carried) = (engine.current_session(case.caller).await?, carried(case));
    let mut above = Sensitivity::ALL.into_iter().rev().filter(|level| *level > destination.value);
    let Some(level) = above.find(|level| *level == carried || session.has_mark(&mark(*level)))
    else {
        return Ok(());
    };
    engine.count_found(case.caller, Found::Sensitive, 1);
    let (name, allowed) = (case.operation.shown_name(), destination.value);
    let reason =
        format!("this session has read {level} data, and {name} is only for {allowed} data");
    Err(refusal(reason).by_rule(&destination.source))
}

/// What an allowed call leaves on its session, before its result can arrive.
pub(crate) fn mark_of(case: &Case<'_>) -> Option<String> {
    let level = case.operation.returns.sensitivity.max(carried(case));
    (level > Sensitivity::Public).then(|| mark(level))
}

/// The highest level of the functions whose results a model request carries.
fn carried(case: &Case<'_>) -> Sensitivity {
    let policy = &case.caller.config().policy;
    let levels = case.call.said.iter().filter_map(|said| match said {
        Said::Result { function, .. } => policy.sensitive_functions.get(function).copied(),
        _ => None,
    });
    levels.max().unwrap_or_default()
}

fn mark(level: Sensitivity) -> String {
    format!("read {level}")
}
