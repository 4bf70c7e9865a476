//! The rules on figures. Each fires when its figure passes the threshold, and is resolved once it
//! has stayed below for a while.

mod history;
mod measures;

use std::time::Duration;

use chaperone_call::Timestamp;
use chaperone_policy::{AlertSettings, Severity, Threshold};

use crate::notice::Status;
use crate::summary::Summary;
use crate::{Notice, Reading};
use history::History;
use measures::{MEASURES, Measure};

/// So that a figure which hovers at its threshold is one alert.
const CALM: Duration = Duration::from_secs(60);

pub struct Watch {
    rules: [State; MEASURES.len()],
    summary: Summary,
}

struct State {
    history: History,
    firing: Option<Firing>,
}

#[derive(Clone, Copy)]
struct Firing {
    /// The end goes where the alert went, whatever the config says by then.
    severity: Severity,
    told: Timestamp,
    last_above: Timestamp,
}

impl Watch {
    /// For a proxy whose counts are zero `now`.
    pub fn new(now: Timestamp) -> Self {
        let rules = std::array::from_fn(|_| State { history: History::new(now), firing: None });
        Self { rules, summary: Summary::new(now) }
    }

    pub fn look(
        &mut self,
        settings: &AlertSettings,
        now: Timestamp,
        reading: &Reading,
    ) -> Vec<Notice> {
        let rules = MEASURES.iter().zip(&mut self.rules);
        let notices = rules.filter_map(|(measure, state)| {
            let rule = (measure.rule)(&settings.rules);
            state.history.note(now, (measure.counts)(reading), rule.window);
            let detail = (measure.judge)(rule, &state.history, reading).filter(|_| rule.enabled);
            state.step(measure, rule, detail, settings.repeat.0, now)
        });
        notices.chain(self.summary.if_due(settings.summary_at, now, reading)).collect()
    }
}

impl State {
    fn step(
        &mut self,
        measure: &Measure,
        rule: &Threshold,
        detail: Option<String>,
        repeat: Duration,
        now: Timestamp,
    ) -> Option<Notice> {
        let notice = |severity, text| Notice::new(measure.name, severity, now, measure.title, text);
        match (&detail, &mut self.firing) {
            (Some(_), Some(firing)) if now.since(firing.told) < repeat => {
                firing.last_above = now;
                None
            }
            (Some(detail), firing) => {
                let severity = firing.map_or(rule.severity, |was| was.severity.max(rule.severity));
                *firing = Some(Firing { severity, told: now, last_above: now });
                Some(notice(severity, detail.as_str()))
            }
            (None, firing) => {
                let ended =
                    firing.take_if(|was| now.since(was.last_above) >= CALM.min(rule.window))?;
                let notice = notice(ended.severity, "The rule no longer holds.");
                Some(Notice { status: Status::Resolved, ..notice })
            }
        }
    }
}

#[cfg(test)]
mod tests;
