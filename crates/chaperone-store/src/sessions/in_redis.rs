//! Sessions in Redis. Every node applies a session's log in Redis's order, so all agree on what is
//! an echo. No lock is held over a round trip: entries are numbered, and a repeat is skipped.

use std::sync::{Arc, LazyLock};

use redis::{Script, ScriptInvocation};

use super::cache::{Held, Slot};
use super::memory::{self, Memory};
use super::{Note, SessionLimits};
use crate::StoreError;
use crate::link::{self, Remote};

static SCRIPT: LazyLock<Script> = LazyLock::new(|| link::script(include_str!("sessions.lua")));

/// The default has read nothing of any log.
#[derive(Clone, Copy, Default)]
pub(super) struct Cursor {
    life: u64,
    seen: u64,
}

struct Reply {
    end: Cursor,
    /// The entries are the whole log.
    from_start: bool,
    overgrown: bool,
    entries: Vec<Vec<Note>>,
}

pub(super) async fn open(remote: &Remote, agent: &str, id: &str) -> Result<Arc<Slot>, StoreError> {
    let (cache, now) = (&remote.sessions, remote.link.clock.now());
    let slot = cache.slot(agent, id);
    cache.trim(now, (2, 64), |_, _| true);
    let is_alive = slot.read().expires > now;
    link::in_time(sync(remote, &slot, Vec::new(), is_alive)).await?;
    Ok(slot)
}

pub(super) async fn note(remote: &Remote, slot: &Slot, notes: Vec<Note>) -> Result<(), StoreError> {
    let (news, expires) = {
        let held = slot.read();
        (held.memory.news(notes)?, held.expires)
    };
    if news.is_empty() && expires > remote.link.clock.now() {
        return Ok(());
    }
    if link::in_time(sync(remote, slot, news, true)).await?
        && let Err(error) = compact(remote, slot).await
    {
        tracing::warn!(%error, "a session cannot be compacted");
    }
    Ok(())
}

/// Appends the notes, reads on to the end of the log, and says whether to compact it.
///
/// If Redis has lost a session that `is_alive`, this node's copy is written back first.
async fn sync(
    remote: &Remote,
    slot: &Slot,
    mut notes: Vec<Note>,
    is_alive: bool,
) -> Result<bool, StoreError> {
    let limits = remote.sessions.limits();
    loop {
        let cursor = slot.read().cursor;
        let mut reply = exchange(remote, slot, cursor, &notes, limits).await?;
        if reply.is_none() {
            if is_alive {
                notes.splice(..0, slot.read().memory.notes());
            }
            reply = exchange(remote, slot, Cursor::default(), &notes, limits).await?;
        }
        let mut reply = reply.ok_or(StoreError::Damaged("a stored session"))?;
        if !notes.is_empty() {
            reply.entries.push(std::mem::take(&mut notes));
        }
        let (overgrown, expires) = (reply.overgrown, remote.link.clock.now().plus(limits.idle));
        let applied = remote.sessions.change(slot, |held| {
            held.expires = expires;
            held.memory.set_limit(limits.memory);
            apply(held, cursor, reply, limits)
        });
        if applied {
            return Ok(overgrown);
        }
    }
}

/// False if another call has meanwhile moved to a third log, and there is no telling which is newer.
fn apply(held: &mut Held, asked: Cursor, reply: Reply, limits: SessionLimits) -> bool {
    let is_same_log = held.cursor.life == reply.end.life;
    if !is_same_log && (held.cursor.life != asked.life || !reply.from_start) {
        return false;
    }
    let unread =
        if is_same_log { reply.end.seen.saturating_sub(held.cursor.seen) } else { u64::MAX };
    if unread == 0 {
        return true;
    }
    let count = reply.entries.len() as u64;
    if unread >= count && reply.from_start {
        held.memory = Memory::new(limits.memory);
    } else if unread > count {
        return false;
    }
    let entries = reply.entries.into_iter().skip(count.saturating_sub(unread) as usize);
    entries.for_each(|notes| held.memory.extend(notes));
    held.cursor = reply.end;
    true
}

/// `None`, with nothing written, if the log that `cursor` is in is gone.
async fn exchange(
    remote: &Remote,
    slot: &Slot,
    cursor: Cursor,
    notes: &[Note],
    limits: SessionLimits,
) -> Result<Option<Reply>, StoreError> {
    type Raw = (u64, u64, bool, bool, Vec<Vec<u8>>);
    let mut call = prepare(remote, "sync", slot, cursor);
    let idle = u64::try_from(limits.idle.as_millis()).unwrap_or(u64::MAX);
    call.arg(rand::random::<u64>().max(1)).arg(idle).arg(limits.memory).arg(encoded(notes));
    let raw: Option<Raw> = remote.link.run(&call).await?;
    let Some((life, seen, from_start, overgrown, unread)) = raw else { return Ok(None) };
    let entries = unread.iter().map(|entry| memory::decode(entry)).collect::<Result<_, _>>()?;
    Ok(Some(Reply { end: Cursor { life, seen }, from_start, overgrown, entries }))
}

async fn compact(remote: &Remote, slot: &Slot) -> Result<(), StoreError> {
    let (cursor, notes) = {
        let held = slot.read();
        (held.cursor, held.memory.notes())
    };
    remote.link.run(prepare(remote, "compact", slot, cursor).arg(encoded(&notes))).await
}

fn encoded(notes: &[Note]) -> Vec<u8> {
    let mut bytes = Vec::new();
    memory::encode(notes, &mut bytes);
    bytes
}

fn prepare(remote: &Remote, command: &str, slot: &Slot, at: Cursor) -> ScriptInvocation<'static> {
    let name = format_args!("session:{:032x}", u128::from_be_bytes(slot.key));
    let mut call = remote.link.prepare(&SCRIPT, command);
    call.key(remote.link.key("scope", &slot.agent, name)).arg(at.life).arg(at.seen);
    call
}
