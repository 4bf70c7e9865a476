//! Which records a command is about.

use std::path::Path;

use anyhow::ensure;
use chaperone_audit::Reader;
use chaperone_call::{Clock, Timestamp};
use chaperone_policy::Span;
use serde_json::Value;

use crate::terminal::count;

#[derive(clap::Args)]
pub struct Selection {
    /// Only this agent's records
    #[arg(long, value_name = "ID")]
    agent: Option<String>,
    /// Only this session's, named as the log names it
    #[arg(long, value_name = "ID")]
    session: Option<String>,
    /// Only those of calls made for this user, named as the log names them
    #[arg(long, value_name = "ID")]
    user: Option<String>,
    /// From this moment on: 2027-01-31, 2027-01-31T12:00:00Z, or a time ago such as 2h
    #[arg(long, value_name = "TIME", value_parser = moment)]
    since: Option<Timestamp>,
    /// Before this moment
    #[arg(long, value_name = "TIME", value_parser = moment)]
    until: Option<Timestamp>,
}

impl Selection {
    /// Visits each record with its line, and gives the number of lines that were no record.
    pub fn each(
        &self,
        folder: &Path,
        mut visit: impl FnMut(&Value, &str) -> anyhow::Result<()>,
    ) -> anyhow::Result<Damaged> {
        let (mut reader, mut damaged) = (Reader::open(folder)?, 0);
        while let Some(line) = reader.next_line()? {
            match line.and_then(|line| Some((serde_json::from_str(line.text).ok()?, line.text))) {
                Some((record, line)) if self.takes(&record) => visit(&record, line)?,
                Some(_) => {}
                None => damaged += 1,
            }
        }
        Ok(Damaged(damaged))
    }

    fn takes(&self, record: &Value) -> bool {
        let names = [("agent_id", &self.agent), ("session", &self.session), ("user", &self.user)];
        let time = || Timestamp::parse(text(record, "/timestamp"));
        names.iter().all(|(field, wanted)| {
            wanted.as_ref().is_none_or(|wanted| record.get(field).is_some_and(|own| own == wanted))
        }) && self.since.is_none_or(|since| time().is_some_and(|time| time >= since))
            && self.until.is_none_or(|until| time().is_some_and(|time| time < until))
    }
}

#[must_use]
pub struct Damaged(usize);

impl Damaged {
    /// An account with holes must not pass for a whole one.
    pub fn refuse(self) -> anyhow::Result<()> {
        let lines = count(self.0, "line");
        ensure!(self.0 == 0, "{lines} of the log could not be read; run `chaperone audit verify`");
        Ok(())
    }
}

/// Empty if there is no text at `pointer`.
pub fn text<'a>(record: &'a Value, pointer: &str) -> &'a str {
    record.pointer(pointer).and_then(Value::as_str).unwrap_or_default()
}

fn moment(text: &str) -> Result<Timestamp, &'static str> {
    let ago =
        |Span(span)| Timestamp(Clock::system().now().0.saturating_sub(span.as_millis() as u64));
    Timestamp::parse(text)
        .or_else(|| text.parse().ok().map(ago))
        .ok_or("expected 2027-01-31, 2027-01-31T12:00:00Z, or a time ago such as 2h")
}
