//! The events that wait behind a function call, in the APIs that number the blocks of an answer.

use std::collections::BTreeMap;

use crate::sse::Event;

/// Clients place a block by when it starts, so later blocks wait too, while earlier ones go on.
pub struct Held<Call> {
    /// By index, each with whether its last event has come.
    calls: BTreeMap<u64, (Call, bool)>,
    open: usize,
    events: Vec<(u64, Event)>,
}

impl<Call> Default for Held<Call> {
    fn default() -> Self {
        Self { calls: BTreeMap::new(), open: 0, events: Vec::new() }
    }
}

impl<Call> Held<Call> {
    pub fn is_empty(&self) -> bool {
        self.calls.is_empty()
    }

    /// Whether some calls are held and all of them are complete.
    pub fn is_ready(&self) -> bool {
        !self.is_empty() && self.open == 0
    }

    pub fn begin(&mut self, index: u64, call: Call) {
        self.calls.insert(index, (call, false));
        self.open += 1;
    }

    /// A call that has begun and is not complete.
    pub fn open_call(&mut self, index: u64) -> Option<&mut Call> {
        self.calls.get_mut(&index).filter(|(_, is_complete)| !is_complete).map(|(call, _)| call)
    }

    pub fn complete(&mut self, index: u64) {
        if let Some((_, is_complete @ false)) = self.calls.get_mut(&index) {
            *is_complete = true;
            self.open -= 1;
        }
    }

    /// Keeps an event of the block at `index` if it has to wait, and tells whether it did.
    pub fn keep(&mut self, index: u64, event: &Event) -> bool {
        let waits = self.calls.first_key_value().is_some_and(|(first, _)| index >= *first);
        if waits {
            self.events.push((index, event.clone()));
        }
        waits
    }

    /// Empties it, and gives each waiting event in order. A call comes with its first event.
    pub fn release(
        &mut self,
    ) -> impl Iterator<Item = (u64, Event, Option<(Call, bool)>)> + use<Call> {
        let Self { mut calls, events, .. } = std::mem::take(self);
        events.into_iter().map(move |(index, event)| (index, event, calls.remove(&index)))
    }
}
