//! Where the time of a decision goes.

use std::time::{Duration, Instant};

use chaperone_call::Control;

/// The controls and the two steps between them that can wait, in the order in which they run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    SchemaValidation,
    AgentIdentity,
    ParameterGuards,
    ContentInspection,
    TaintTracking,
    Risk,
    Approval,
    Credential,
    /// With the budget, as both are one change to the store.
    RateLimiting,
    Audit,
}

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
    pub const ALL: [Self; 10] = [
        Self::SchemaValidation,
        Self::AgentIdentity,
        Self::ParameterGuards,
        Self::ContentInspection,
        Self::TaintTracking,
        Self::Risk,
        Self::Approval,
        Self::Credential,
        Self::RateLimiting,
        Self::Audit,
    ];

    pub fn name(self) -> &'static str {
        let control = match self {
            Self::SchemaValidation => Control::SchemaValidation,
            Self::AgentIdentity => Control::AgentIdentity,
            Self::ParameterGuards => Control::ParameterGuards,
            Self::ContentInspection => Control::ContentInspection,
            Self::TaintTracking => Control::TaintTracking,
            Self::Risk => Control::Risk,
            Self::Approval => Control::Approval,
            Self::RateLimiting => Control::RateLimiting,
            Self::Credential => return "credential",
            Self::Audit => return "audit",
        };
        control.name()
    }
}

impl Laps {
    pub fn begin(&mut self, stage: Stage) {
        if let Some(start) = self.0.get_mut(stage as usize) {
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
