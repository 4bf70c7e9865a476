//! Sessions in Redis. Every node applies a session's log in Redis's order, so all agree on what is
//! an echo. No lock is held over a round trip: entries are numbered, and a repeat is skipped.

use std::sync::Arc;

use chaperone_detect::recall::Passage;

use super::cache::{Held, Slot};
use super::memory::{self, Memory};
use super::witness::{self, Testimony};
use super::{LOST, Note, SessionLimits};
use crate::StoreError;
use crate::link::{self, Invocation};
use crate::remote::Remote;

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
    entries: Vec<Vec<Note>>,
    synced: Synced,
}

#[derive(Clone, Copy)]
struct Synced {
    /// This node should compact the log.
    overgrown: bool,
    /// Redis has lost data within the time that a session lasts.
    follows_loss: bool,
}

pub(super) async fn open(remote: &Remote, agent: &str, id: &str) -> Result<Arc<Slot>, StoreError> {
    let (cache, now) = (&remote.sessions, remote.link.clock.now());
    let slot = cache.slot(agent, id);
    cache.trim(now, (2, 64), |_, _| true);
    let is_alive = slot.read().expires > now;
    link::in_time(async {
        witness::appoint(remote, agent).await?;
        let synced = sync(remote, &slot, Vec::new(), is_alive).await?;
        // Written down, because the lost session would have lived for as long as it is used.
        if synced.follows_loss && !slot.read().memory.has_mark(LOST) {
            let exposure = Passage::unreadable("what Redis has lost");
            sync(remote, &slot, vec![Note::Text(exposure), Note::Mark(LOST.into())], true).await?;
        }
        Ok(())
    })
    .await?;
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
    if link::in_time(sync(remote, slot, news, true)).await?.overgrown
        && let Err(error) = compact(remote, slot).await
    {
        tracing::warn!(%error, "a session cannot be compacted");
    }
    Ok(())
}

/// Redis takes the marks only if no others have come since this node judged them.
pub(super) async fn mark(
    remote: &Remote,
    slot: &Slot,
    marks: Vec<Note>,
    never_all: &[&str],
) -> Result<bool, StoreError> {
    let limits = remote.sessions.limits();
    link::in_time(async {
        loop {
            let (mut news, cursor) = {
                let held = slot.read();
                let news = held.memory.news(marks.clone())?;
                if news.is_empty() || held.memory.would_complete(&news, never_all) {
                    return Ok(news.is_empty());
                }
                (news, held.cursor)
            };
            // The next round finds the marks in the memory, if Redis took them.
            match exchange(remote, "mark", slot, cursor, &mut news, limits).await? {
                Some(reply) => {
                    _ = remote.sessions.change(slot, |held| apply(held, cursor, reply, limits))
                }
                None => _ = sync(remote, slot, Vec::new(), true).await?,
            }
        }
    })
    .await
}

/// Appends the notes, and reads on to the end of the log.
///
/// If Redis has lost a session that `is_alive`, this node's copy is written back first.
async fn sync(
    remote: &Remote,
    slot: &Slot,
    mut notes: Vec<Note>,
    is_alive: bool,
) -> Result<Synced, StoreError> {
    let limits = remote.sessions.limits();
    loop {
        let cursor = slot.read().cursor;
        let mut reply = exchange(remote, "sync", slot, cursor, &mut notes, limits).await?;
        if reply.is_none() {
            if is_alive {
                notes.splice(..0, slot.read().memory.notes());
            }
            reply = exchange(remote, "sync", slot, Cursor::default(), &mut notes, limits).await?;
        }
        let reply = reply.ok_or(StoreError::Damaged("a stored session"))?;
        let (synced, expires) = (reply.synced, remote.link.clock.now().plus(limits.idle));
        let applied = remote.sessions.change(slot, |held| {
            held.expires = expires;
            held.memory.set_limit(limits.memory);
            apply(held, cursor, reply, limits)
        });
        if applied {
            return Ok(synced);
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

/// Takes the notes if Redis did. `None`, with nothing written, if the log of `cursor` is gone.
async fn exchange(
    remote: &Remote,
    command: &str,
    slot: &Slot,
    cursor: Cursor,
    notes: &mut Vec<Note>,
    limits: SessionLimits,
) -> Result<Option<Reply>, StoreError> {
    type Raw = (u64, u64, bool, bool, bool, Vec<Vec<u8>>, Testimony);
    let mut call = prepare(remote, command, slot, cursor);
    let idle = u64::try_from(limits.idle.as_millis()).unwrap_or(u64::MAX);
    call.arg(rand::random::<u64>().max(1)).arg(idle).arg(limits.memory).arg(encoded(notes));
    let raw: Option<Raw> = remote.link.run(&call).await?;
    let Some((life, seen, from_start, appended, overgrown, unread, testimony)) = raw else {
        return Ok(None);
    };
    let entries = unread.iter().map(|entry| memory::decode(entry));
    let mut entries = entries.collect::<Result<Vec<_>, _>>()?;
    entries.extend(appended.then(|| std::mem::take(notes)));
    let synced = Synced { overgrown, follows_loss: witness::hear(remote, &slot.agent, testimony) };
    Ok(Some(Reply { end: Cursor { life, seen }, from_start, entries, synced }))
}

async fn compact(remote: &Remote, slot: &Slot) -> Result<(), StoreError> {
    let (cursor, notes) = {
        let held = slot.read();
        (held.cursor, held.memory.notes())
    };
    remote.link.run(prepare(remote, "compact", slot, cursor).arg(encoded(&notes))).await
}

/// Redis takes the remains only if nothing has come since they were made, so no mark is lost.
pub(super) async fn forget(remote: &Remote, slot: &Slot) -> Result<(), StoreError> {
    link::in_time(async {
        loop {
            let (cursor, remains) = {
                let held = slot.read();
                (held.cursor, encoded(&super::forget::remains(&held.memory)))
            };
            let mut call = prepare(remote, "replace", slot, cursor);
            let is_done: bool = remote.link.run(call.arg(remains)).await?;
            sync(remote, slot, Vec::new(), true).await?;
            if is_done {
                return Ok(());
            }
        }
    })
    .await
}

fn encoded(notes: &[Note]) -> Vec<u8> {
    let mut bytes = Vec::new();
    memory::encode(notes, &mut bytes);
    bytes
}

fn prepare(remote: &Remote, command: &str, slot: &Slot, at: Cursor) -> Invocation<'static> {
    let name = format_args!("session:{:032x}", u128::from_be_bytes(slot.key));
    let mut call = witness::prepare(remote, command, &slot.agent);
    call.key(remote.link.key("scope", &slot.agent, name)).arg(at.life).arg(at.seen);
    call
}
