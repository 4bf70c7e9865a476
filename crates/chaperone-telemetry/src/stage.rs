//! Where the time of a decision goes.

use std::time::{Duration, Instant};

use chaperone_call::Control;

/// A control, or one of the two steps between the controls that can wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Control(Control),
    Credential,
    Audit,
}

/// The controls up to `approval` are timed one by one. The rest are one change to the store.
const TIMED_ALONE: usize = Control::Approval as usize + 1;

/// When each stage began. One ends where the next begins, so each costs one look at the clock.
#[derive(Debug, Default)]
pub struct Laps([Option<Instant>; Stage::ALL.len()]);

#[derive(Clone, Copy, Debug)]
pub struct Lap {
    pub stage: Stage,
    pub start: Instant,
    pub end: Instant,
}

impl Stage {
    /// In the order in which they run.
    #[expect(clippy::indexing_slicing, reason = "the compiler evaluates it")]
    pub const ALL: [Self; TIMED_ALONE + 3] = {
        let (mut all, mut place) = ([Self::Audit; TIMED_ALONE + 3], 0);
        while place < TIMED_ALONE {
            all[place] = Self::Control(Control::ALL[place]);
            place += 1;
        }
        all[TIMED_ALONE] = Self::Credential;
        all[TIMED_ALONE + 1] = Self::Control(Control::RateLimiting);
        all
    };

    pub fn name(self) -> &'static str {
        match self {
            Self::Control(control) => control.name(),
            Self::Credential => "credential",
            Self::Audit => "audit",
        }
    }

    pub(crate) fn place(self) -> usize {
        match self {
            Self::Control(control) if control <= Control::Approval => control as usize,
            Self::Credential => TIMED_ALONE,
            Self::Control(_) => TIMED_ALONE + 1,
            Self::Audit => TIMED_ALONE + 2,
        }
    }
}

impl From<Control> for Stage {
    fn from(control: Control) -> Self {
        Self::Control(control)
    }
}

impl Laps {
    pub fn begin(&mut self, stage: impl Into<Stage>) {
        if let Some(start) = self.0.get_mut(stage.into().place()) {
            *start = Some(Instant::now());
        }
    }

    /// The stages that began, from the last, which ends at `end`, to the first.
    pub fn until(&self, mut end: Instant) -> impl Iterator<Item = Lap> {
        Stage::ALL.iter().zip(&self.0).rev().filter_map(move |(stage, start)| {
            let start = (*start)?;
            Some(Lap { stage: *stage, start, end: std::mem::replace(&mut end, start) })
        })
    }
}

impl Lap {
    pub fn time(&self) -> Duration {
        self.end.saturating_duration_since(self.start)
    }
}
