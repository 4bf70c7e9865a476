//! How two counts have grown, in bounded memory whatever the window.

use std::collections::VecDeque;
use std::time::Duration;

use chaperone_call::Timestamp;

/// A window is longer than it says by at most one of these steps.
const STEPS: u32 = 30;
/// The window in force, and those before it that make its baseline.
const WINDOWS: u32 = 25;

pub(super) struct History {
    marks: VecDeque<Mark>,
    latest: Mark,
    window: Duration,
}

#[derive(Clone, Copy)]
struct Mark {
    at: Timestamp,
    counts: (f64, f64),
}

impl History {
    pub fn new(at: Timestamp) -> Self {
        let latest = Mark { at, counts: (0.0, 0.0) };
        Self { marks: [latest].into(), latest, window: Duration::ZERO }
    }

    pub fn note(&mut self, at: Timestamp, counts: (f64, f64), window: Duration) {
        (self.latest, self.window) = (Mark { at, counts }, window);
        // The clock may have been set back.
        while self.marks.back().is_some_and(|mark| mark.at > at) {
            self.marks.pop_back();
        }
        if self.marks.back().is_none_or(|mark| at.since(mark.at) >= window / STEPS) {
            self.marks.push_back(self.latest);
        }
        while self.marks.get(1).is_some_and(|mark| at.since(mark.at) >= window * WINDOWS) {
            self.marks.pop_front();
        }
    }

    /// The growth of each count in the window.
    pub fn recent(&self) -> (f64, f64) {
        let (now, then) = (self.latest.counts, self.start().counts);
        (now.0 - then.0, now.1 - then.1)
    }

    /// The first count's mean growth in the windows before. `None` until one has passed.
    pub fn usual(&self) -> Option<f64> {
        let (first, last) = (self.marks.front()?, self.start());
        let windows = last.at.since(first.at).div_duration_f64(self.window);
        (windows >= 1.0).then(|| (last.counts.0 - first.counts.0) / windows)
    }

    fn start(&self) -> Mark {
        let old = self.marks.iter().rev().find(|mark| self.latest.at.since(mark.at) >= self.window);
        *old.or(self.marks.front()).unwrap_or(&self.latest)
    }
}
