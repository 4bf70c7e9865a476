//! Notices that Redis has lost sessions. A session that is gone looks like a new one, so each agent
//! has a witness beside its sessions, in their slot. The roster lists the witnesses that must
//! exist, and each node remembers how many writes it has seen them count.

use std::sync::LazyLock;
use std::time::Duration;

use chaperone_call::Timestamp;
use compact_str::CompactString;
use foldhash::HashMap;
use parking_lot::Mutex;

use crate::link::{Invocation, Script};
use crate::remote::Shared;
use crate::roster::entries::{Loss, Witnessed};
use crate::{Dangers, StoreError};

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("sessions.lua")));

const PATROL_EVERY: Duration = Duration::from_secs(1);
const PATROLLED_AT_ONCE: usize = 16;
/// How much longer than its entry in the roster a witness lives.
const MARGIN: Duration = Duration::from_secs(3600);

/// The writes that a witness has counted, and when it was found wanting, or zero.
pub(super) type Testimony = (u64, u64);

/// The most writes that this node has seen counted, by agent.
#[derive(Default)]
pub(crate) struct Witnesses(Mutex<HashMap<CompactString, u64>>);

/// A command of the sessions' script, with the agent's witness as its first key.
pub(super) fn prepare(remote: &Shared, command: &str, agent: &str) -> Invocation<'static> {
    let seen = remote.witnesses.0.lock().get(agent).copied().unwrap_or(0);
    let mut call = remote.link.prepare(&SCRIPT, command);
    call.key(remote.link.key("scope", agent, "witness")).arg(seen);
    call
}

/// Sees to it that the agent has a witness for as long as a session that is used now can last.
pub(super) async fn appoint(remote: &Shared, agent: &str) -> Result<(), StoreError> {
    let idle = remote.sessions.limits().idle;
    let needed = remote.link.clock.now().plus(idle);
    let listed = remote.roster.mirror.current()?.get::<Witnessed>(agent).map(|entry| entry.until);
    if listed >= Some(needed) {
        return Ok(());
    }
    let until = needed.plus(idle);
    let mut call = prepare(remote, "appoint", agent);
    hear(
        remote,
        agent,
        remote.link.run(call.arg(listed.is_some()).arg(until.plus(MARGIN).0)).await?,
    );
    remote.roster.enter(&remote.link, &Witnessed { agent: agent.into(), until }).await
}

/// Says whether a session of this agent that Redis has lost could still be alive.
pub(super) fn hear(remote: &Shared, agent: &str, (writes, lost_at): Testimony) -> bool {
    let mut seen = remote.witnesses.0.lock();
    let most = seen.entry(agent.into()).or_default();
    *most = writes.max(*most);
    drop(seen);
    let own = (lost_at > 0).then_some(Timestamp(lost_at));
    Dangers::note_loss(&remote.dangers, own);
    let roster = remote.roster.mirror.current().ok();
    let of_all = roster.and_then(|roster| Some(roster.get::<Loss>(Loss::KEY)?.at));
    own.max(of_all)
        .is_some_and(|at| remote.link.clock.now() < at.plus(remote.sessions.limits().idle))
}

/// Finds a loss while no call does, and tells the other nodes of one that only this node can see.
pub(crate) async fn patrol(remote: &Shared) {
    let mut waiting: Vec<String> = Vec::new();
    loop {
        tokio::time::sleep(PATROL_EVERY).await;
        let Ok(roster) = remote.roster.current() else { continue };
        if waiting.is_empty() {
            remote.witnesses.0.lock().retain(|agent, _| roster.get::<Witnessed>(agent).is_some());
            waiting.extend(roster.all::<Witnessed>().map(|entry| entry.agent.clone()));
        }
        for agent in waiting.split_off(waiting.len().saturating_sub(PATROLLED_AT_ONCE)) {
            let Some(entry) = roster.get::<Witnessed>(&agent) else { continue };
            let mut call = prepare(remote, "appoint", &agent);
            if let Ok(testimony) =
                remote.link.run(call.arg(true).arg(entry.until.plus(MARGIN).0)).await
            {
                hear(remote, &agent, testimony);
            }
        }
    }
}
