use std::collections::VecDeque;

use super::MAX_SCAN;

/// One counter's hits, oldest first: one for each millisecond that has an amount above zero.
pub(super) struct Window {
    span: u64,
    hits: VecDeque<Hit>,
    total: u128,
}

#[derive(Clone, Copy)]
struct Hit {
    at: u64,
    amount: u64,
}

impl Window {
    pub fn new(span: u64) -> Self {
        Self { span, hits: VecDeque::new(), total: 0 }
    }

    /// Drops the hits that have left the window, and sums the rest.
    pub fn used(&mut self, now: u64) -> u128 {
        let span = self.span;
        while let Some(old) = self.hits.pop_front_if(|hit| hit.at.saturating_add(span) <= now) {
            self.total -= u128::from(old.amount);
        }
        self.total
    }

    pub fn amount_at(&self, at: u64) -> u64 {
        let hit = self.find(at).ok().and_then(|index| self.hits.get(index));
        hit.map_or(0, |hit| hit.amount)
    }

    pub fn set(&mut self, at: u64, amount: u64) {
        self.total += u128::from(amount);
        match self.find(at) {
            Ok(index) => {
                if let Some(hit) = self.hits.get_mut(index) {
                    self.total -= u128::from(std::mem::replace(&mut hit.amount, amount));
                }
                if amount == 0 {
                    self.hits.remove(index);
                }
            }
            Err(index) if amount > 0 => self.hits.insert(index, Hit { at, amount }),
            Err(_) => {}
        }
    }

    /// When `excess` will have left the window.
    ///
    /// A refusal is free, so it must also be cheap. Past `MAX_SCAN` hits, each further one counts
    /// as the least that it can be, which gives a time that may be late but is never early.
    pub fn frees_at(&self, mut excess: u128) -> u64 {
        for hit in self.hits.iter().take(MAX_SCAN) {
            excess = excess.saturating_sub(hit.amount.into());
            if excess == 0 {
                return hit.at.saturating_add(self.span);
            }
        }
        let index = usize::try_from(excess).unwrap_or(usize::MAX).saturating_add(MAX_SCAN - 1);
        let hit = self.hits.get(index).or(self.hits.back());
        hit.map_or(0, |hit| hit.at.saturating_add(self.span))
    }

    /// Gives back the memory of a burst that is over.
    pub fn shrink(&mut self) {
        if self.hits.capacity() > 4 * self.hits.len().max(4) {
            self.hits.shrink_to(2 * self.hits.len());
        }
    }

    fn find(&self, at: u64) -> Result<usize, usize> {
        match self.hits.back() {
            Some(last) if last.at > at => self.hits.binary_search_by_key(&at, |hit| hit.at),
            Some(last) if last.at == at => Ok(self.hits.len() - 1),
            _ => Err(self.hits.len()),
        }
    }
}
