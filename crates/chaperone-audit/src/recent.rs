use std::collections::VecDeque;

pub(crate) const MAX_LINES: usize = 1_000;
const MAX_BYTES: usize = 8 << 20;

/// The latest decisions, end to end in one ring, so that keeping one allocates nothing.
#[derive(Default)]
pub(crate) struct Recent {
    bytes: VecDeque<u8>,
    lengths: VecDeque<usize>,
}

impl Recent {
    pub fn push(&mut self, line: &[u8]) {
        while (self.lengths.len() >= MAX_LINES || self.bytes.len() + line.len() > MAX_BYTES)
            && let Some(oldest) = self.lengths.pop_front()
        {
            self.bytes.drain(..oldest);
        }
        self.bytes.extend(line);
        self.lengths.push_back(line.len());
    }

    /// Newest first. Calls wait meanwhile, so it touches only the lines that are asked for.
    pub fn latest(&self, limit: usize) -> Vec<Vec<u8>> {
        let (mut older, mut newer) = self.bytes.as_slices();
        let lengths = self.lengths.iter().rev().take(limit);
        let take = |length: &usize| {
            let end = newer.split_off(newer.len().saturating_sub(*length)..)?;
            let start = older.split_off(older.len() - (length - end.len())..)?;
            Some([start, end].concat())
        };
        lengths.filter_map(take).collect()
    }
}
