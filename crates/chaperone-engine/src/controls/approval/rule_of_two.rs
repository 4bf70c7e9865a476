//! The Rule of Two: a session that reads untrusted input, reads sensitive data and acts can be made
//! to leak, so the third of these is held for a person.

use chaperone_call::{Control, Refusal};
use chaperone_policy::Reads;

use super::lost_race;
use crate::Engine;
use crate::case::Case;

/// The three things of which a session may do two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Leg {
    ReadsUntrusted,
    ReadsSensitive,
    Acts,
}

impl Leg {
    const ALL: [Self; 3] = [Self::ReadsUntrusted, Self::ReadsSensitive, Self::Acts];

    fn of(case: &Case<'_>) -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(|leg| match leg {
            Self::ReadsUntrusted => case.operation.reads.contains(&Reads::Untrusted),
            Self::ReadsSensitive => case.operation.reads.contains(&Reads::Sensitive),
            Self::Acts => case.acts(),
        })
    }

    fn mark(self) -> &'static str {
        match self {
            Self::ReadsUntrusted => "untrusted",
            Self::ReadsSensitive => "sensitive",
            Self::Acts => "acted",
        }
    }
}

pub(super) async fn check(engine: &Engine, case: &mut Case<'_>) -> Result<(), Refusal> {
    let own: Vec<_> = Leg::of(case).collect();
    if own.is_empty() {
        return Ok(());
    }
    let session = engine.current_session(case.caller).await?;
    let done = |leg: &Leg| {
        session.has_mark(leg.mark()) || (*leg != Leg::Acts && session.may_have_forgotten())
    };
    let completes = Leg::ALL.iter().all(|leg| own.contains(leg) || done(leg));
    // Once a person has let a session do all three, it may read on, but each action asks again.
    if completes && own.iter().any(|leg| *leg == Leg::Acts || !done(leg)) {
        hold_third_leg(case, session.may_have_forgotten());
    }
    Ok(())
}

/// Marks the session with the call's legs. Calls that were judged together may each have seen only
/// two, so the store has the last word, and the one that comes third is held after all.
pub(crate) async fn mark_legs(engine: &Engine, case: &mut Case<'_>) -> Result<(), Refusal> {
    let own: Vec<_> = Leg::of(case).map(Leg::mark).collect();
    // `check` has opened the session of every call that has a leg.
    let Some(session) = case.caller.memory.get().filter(|_| !own.is_empty()) else { return Ok(()) };
    let is_let_through = case.approval_id().is_some() || case.is_shadowed();
    let never_all: &[&str] = if is_let_through { &[] } else { &Leg::ALL.map(Leg::mark) };
    if engine.store.mark(session, &own, never_all).await.map_err(crate::engine::store_down)? {
        return Ok(());
    }
    hold_third_leg(case, false);
    Err(lost_race(engine, case).await)
}

fn hold_third_leg(case: &mut Case<'_>, is_assumed: bool) {
    let reason = format!(
        "with {} this session {} have read untrusted input, read sensitive data and acted \
         (Rule of Two)",
        case.operation.shown_name(),
        if is_assumed { "might, as Redis has lost its past," } else { "would" },
    );
    case.holds.push(Refusal::new(Control::Approval, reason).by_rule(&case.caller.agent.source));
}
