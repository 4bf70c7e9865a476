//! Finds a run of eight words that a value shares with untrusted text alone.

use super::search::{Effort, Exhausted};
use super::text::{RUN, Word};
use super::{Entry, Recall};

/// Every run holds one of the half-runs that start at each fifth word, so only those are probed.
const HALF: usize = RUN / 2;
const STRIDE: usize = RUN - HALF + 1;

impl Recall {
    /// The oldest untrusted passage that has a run of `words` which no trusted text has.
    pub(super) fn copied_from(
        &self,
        words: &[Word],
        effort: &mut Effort,
    ) -> Result<Option<&Entry>, Exhausted> {
        if words.len() < RUN {
            return Ok(None);
        }
        // Each of the value's runs, with the turn at which the session first sent it.
        let mut runs: foldhash::HashMap<u128, u64> =
            words.array_windows().map(|run| (key(run), u64::MAX)).collect();
        let mut sieve = Sieve::new(runs.keys());
        let before = runs.len();
        if let Some(newest) = self.backend.entries.back() {
            for entry in self.sent.entries.iter().take_while(|entry| entry.turn < newest.turn) {
                sieve.any(entry, effort, |run| {
                    if let Some(sent) = runs.get_mut(&run) {
                        *sent = entry.turn.min(*sent);
                    }
                    false
                })?;
            }
        }
        let user = self.user.entries.iter().map(|entry| (0, entry));
        for (turn, entry) in user.chain(self.backend.entries.iter().map(|e| (e.turn, e))) {
            let all_vouched = sieve.any(entry, effort, |run| {
                if runs.get(&run).is_some_and(|&sent| turn < sent) {
                    runs.remove(&run);
                }
                runs.is_empty()
            })?;
            if all_vouched {
                return Ok(None);
            }
        }
        if runs.len() < before {
            sieve = Sieve::new(runs.keys());
        }
        for entry in &self.untrusted.entries {
            if sieve.any(entry, effort, |run| runs.contains_key(&run))? {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }
}

#[inline]
fn key(run: &[Word; RUN]) -> u128 {
    run.as_flattened().try_into().map_or(0, u128::from_le_bytes)
}

/// A bit for each of a value's runs and half-runs, small enough to stay in the CPU's cache.
struct Sieve {
    bits: Vec<u64>,
    shift: u32,
}

impl Sieve {
    fn new<'a>(runs: impl ExactSizeIterator<Item = &'a u128>) -> Self {
        let size = (runs.len() * 64).next_power_of_two().clamp(1 << 12, 1 << 24);
        let mut sieve = Self { bits: vec![0; size / 64], shift: 64 - size.ilog2() };
        for &run in runs {
            sieve.set(blend(run));
            (0..STRIDE).for_each(|word| sieve.set((run >> (16 * word)) as u64));
        }
        sieve
    }

    /// Whether `wanted` holds for any of the passage's runs that may be one of the value's.
    fn any(
        &self,
        entry: &Entry,
        effort: &mut Effort,
        mut wanted: impl FnMut(u128) -> bool,
    ) -> Result<bool, Exhausted> {
        let words = &entry.passage.text.words;
        effort.spend(words.len() * 16 + 256)?;
        let mut rest = words.as_slice();
        // Each step has five runs, which share the half-run in its middle.
        while let Some(step) = rest.first_chunk::<{ RUN + HALF }>() {
            let [_, _, _, _, a, b, c, d, ..] = *step;
            let half = [a, b, c, d].as_flattened().try_into().map_or(0, u64::from_le_bytes);
            if self.has(half)
                && self.has_any(step)
                && step.array_windows().map(key).any(&mut wanted)
            {
                return Ok(true);
            }
            rest = rest.get(STRIDE..).unwrap_or_default();
        }
        Ok(rest.array_windows().map(key).any(|run| self.has(blend(run)) && wanted(run)))
    }

    /// Unrolled, for text in which every half-run is one of the value's.
    #[inline]
    fn has_any(&self, step: &[Word; RUN + HALF]) -> bool {
        let has = |at: usize| {
            let run = step.get(at..).and_then(<[Word]>::first_chunk);
            run.is_some_and(|run| self.has(blend(key(run))))
        };
        has(0) || has(1) || has(2) || has(3) || has(4)
    }

    #[inline]
    fn place(&self, value: u64) -> usize {
        (value.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> self.shift) as usize
    }

    fn set(&mut self, value: u64) {
        let place = self.place(value);
        if let Some(bits) = self.bits.get_mut(place / 64) {
            *bits |= 1 << (place % 64);
        }
    }

    #[inline]
    fn has(&self, value: u64) -> bool {
        let place = self.place(value);
        self.bits.get(place / 64).is_some_and(|bits| bits >> (place % 64) & 1 == 1)
    }
}

#[inline]
fn blend(run: u128) -> u64 {
    (run as u64).rotate_left(7).wrapping_add((run >> 64) as u64)
}
