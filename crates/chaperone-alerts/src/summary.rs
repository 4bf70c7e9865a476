//! Once a day: what happened since the last time.

use std::time::Duration;

use chaperone_call::Timestamp;
use chaperone_policy::{Severity, TimeOfDay};

use crate::notice::Status;
use crate::{Notice, Reading};

const DAY: Duration = Duration::from_secs(86_400);

pub(crate) struct Summary {
    since: Timestamp,
    then: Reading,
    last_look: Timestamp,
}

impl Summary {
    pub fn new(now: Timestamp) -> Self {
        Self { since: now, then: Reading::default(), last_look: now }
    }

    pub fn if_due(&mut self, at: TimeOfDay, now: Timestamp, reading: &Reading) -> Option<Notice> {
        let day = |time: Timestamp| time.plus(DAY - at.0).seconds() / DAY.as_secs();
        if day(now) <= day(std::mem::replace(&mut self.last_look, now)) {
            return None;
        }
        let title = "The day in figures";
        let notice = Notice::new("daily_summary", Severity::Info, now, title, "");
        // All of it is Chaperone's own text, so it may have lines.
        let detail = self.lines(reading).join("\n");
        (self.since, self.then) = (now, reading.clone());
        Some(Notice { status: Status::Summary, detail, ..notice })
    }

    fn lines(&self, now: &Reading) -> Vec<String> {
        let then = &self.then;
        let line = |name: &str, count: &dyn Fn(&Reading) -> u64| {
            format!("{name}: {}", count(now).saturating_sub(count(then)))
        };
        let controls =
            now.blocks_by_control.keys().filter(|c| now.blocked_by(c) > then.blocked_by(c));
        let mut lines = vec![
            format!("Since {}", self.since),
            line("Calls", &|reading| reading.calls),
            line("Refused", &Reading::blocked),
        ];
        lines.extend(controls.map(|c| line(&format!("Refused by {c}"), &|r| r.blocked_by(c))));
        lines.extend([
            line("Errors", &Reading::errors),
            line("Failed sign-ins", &|reading| reading.sums.failed_sign_ins),
            line("Findings", &|reading| reading.findings),
            line("Anomalies", &|reading| reading.anomalies),
            line("Tokens", &|reading| reading.tokens),
            format!("Cost: ${:.2}", now.cost_usd - then.cost_usd),
        ]);
        lines
    }
}
