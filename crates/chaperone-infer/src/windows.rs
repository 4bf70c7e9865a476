//! A network reads a few hundred tokens at once, so a long text is read in overlapping windows.

use std::ops::Range;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Windows {
    pub size: usize,
    /// A run of this many tokens stands whole in some window.
    pub overlap: usize,
}

impl Windows {
    /// The last window is moved back to be full, as a few tokens alone would be misread.
    pub fn over(self, tokens: usize) -> impl Iterator<Item = Range<usize>> {
        let last = tokens.saturating_sub(self.size);
        let starts =
            (0..last).step_by(self.size - self.overlap).chain((tokens > 0).then_some(last));
        starts.map(move |start| start..tokens.min(start + self.size))
    }
}

#[cfg(test)]
mod tests;
