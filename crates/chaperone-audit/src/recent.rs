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

    /// Newest first.
    pub fn latest(&mut self, limit: usize) -> Vec<Vec<u8>> {
        let mut bytes = &*self.bytes.make_contiguous();
        let lengths = self.lengths.iter().rev().take(limit);
        lengths
            .filter_map(|length| Some(bytes.split_off(bytes.len() - length..)?.to_vec()))
            .collect()
    }
}
