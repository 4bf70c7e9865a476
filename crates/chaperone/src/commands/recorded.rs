//! Reading recorded traffic, for `learn` and `replay`.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, bail};
use chaperone_call::Timestamp;
use chaperone_engine::{Comparison, Entry, Recording, Replay};
use chaperone_policy::{Offline, Settings, Span};

use crate::terminal::{self, count};

#[derive(clap::Args)]
pub struct Selection {
    /// Only this agent's traffic; may be repeated
    #[arg(long, value_name = "NAME")]
    agent: Vec<String>,
    /// Only traffic from this time on, as 2027-01-31T12:00:00Z, or from this long ago, as 2h
    #[arg(long, value_name = "TIME", value_parser = time)]
    since: Option<Timestamp>,
    /// A copy of a recording's folder [default: the one in data_dir]
    #[arg(long, value_name = "DIR")]
    recording: Option<PathBuf>,
}

pub struct Recorded {
    recording: Recording,
    selection: Selection,
}

impl Selection {
    pub async fn open(self, config: &std::path::Path) -> anyhow::Result<Recorded> {
        let settings = Settings::load_only(config, &["data_dir", "vault"])?;
        let folder = self.recording.clone().unwrap_or_else(|| Recording::folder(&settings));
        let recording = Recording::open(&folder, &settings).await?.with_context(|| {
            format!(
                "nothing is recorded in {}. Set `recording: true` in {}, and let the agent work.",
                folder.display(),
                config.display()
            )
        })?;
        Ok(Recorded { recording, selection: self })
    }

    fn takes(&self, entry: &Entry) -> bool {
        (self.agent.is_empty() || self.agent.contains(&entry.agent))
            && self.since.is_none_or(|since| entry.at >= since)
    }
}

impl Recorded {
    /// Oldest first. Gives the number of lines that are damaged.
    pub async fn each(
        &self,
        what: &'static str,
        mut see: impl AsyncFnMut(&Entry),
    ) -> anyhow::Result<u64> {
        let (progress, total) = (terminal::progress(what), self.recording.bytes().max(1));
        let (mut entries, mut percent) = (self.recording.entries(), 0);
        while let Some(entry) = entries.read()? {
            if self.selection.takes(&entry) {
                see(&entry).await;
            }
            if percent < 100 * entries.bytes_read / total {
                percent = 100 * entries.bytes_read / total;
                progress.set_message(format!("{percent}%"));
                tokio::task::yield_now().await;
            }
        }
        Ok(entries.damaged)
    }

    pub async fn replay(&self, policy: Offline) -> anyhow::Result<Comparison> {
        policy.left_out.iter().for_each(|rule| terminal::note(&format!("note: {rule}")));
        let mut replay = Replay::open(Arc::new(policy.config), &std::env::temp_dir())
            .context("cannot make a store in the folder for temporary files")?;
        let mut comparison = Comparison::default();
        let replaying = self.each("Replaying", async |entry| {
            replay.take(entry).await.into_iter().for_each(|call| comparison.add(call));
        });
        // The store holds what the sessions read, so it must go even then.
        let damaged = tokio::select! {
            damaged = replaying => damaged,
            _ = tokio::signal::ctrl_c() => Err(anyhow::anyhow!("interrupted")),
        };
        replay.close().await;
        if let damaged @ 1.. = damaged? {
            let lines = count(damaged as usize, "damaged line");
            terminal::note(&format!("warning: passed over {lines} of the recording"));
        }
        if comparison.calls == 0 {
            bail!("the recording holds no such call");
        }
        Ok(comparison)
    }
}

fn time(text: &str) -> Result<Timestamp, String> {
    let ago = |Span(span)| {
        let now = chaperone_call::Clock::system().now();
        Timestamp(now.0.saturating_sub(span.as_millis() as u64))
    };
    let time = Timestamp::parse(text).or_else(|| text.parse().ok().map(ago));
    time.ok_or_else(|| {
        "expected a date, a time such as 2027-01-31T12:00:00Z, or one such as 2h".into()
    })
}
