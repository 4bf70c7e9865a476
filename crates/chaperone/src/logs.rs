//! Structured logs on standard error. A reader that stalls loses lines, and never holds up a call.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::{Duration, Instant};

use anyhow::Context;
use chaperone_policy::LogFormat;
use tracing_subscriber::Layer;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::layer::SubscriberExt;

const QUEUED_LINES: usize = 4096;
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

/// Dropping it gives the last lines a moment to get out.
pub struct Logs(Arc<Queue>);

struct Queue {
    lines: SyncSender<Vec<u8>>,
    unwritten: AtomicU64,
    dropped: AtomicU64,
}

impl Logs {
    pub fn start(format: LogFormat) -> anyhow::Result<Self> {
        Self::start_with(format, level()?)
    }

    /// Without a line for each refusal, which would scroll away what the demo has printed.
    pub fn start_quiet(format: LogFormat) -> anyhow::Result<Self> {
        Self::start_with(format, level()?.min(LevelFilter::WARN))
    }

    fn start_with(format: LogFormat, decisions: LevelFilter) -> anyhow::Result<Self> {
        let (lines, queued) = mpsc::sync_channel(QUEUED_LINES);
        let queue = Arc::new(Queue { lines, unwritten: 0.into(), dropped: 0.into() });
        let layer = tracing_subscriber::fmt::layer().with_target(false).with_writer(queue.clone());
        let layer = match (format, io::stderr().is_terminal()) {
            (LogFormat::Json, _) | (LogFormat::Auto, false) => {
                layer.json().flatten_event(true).boxed()
            }
            _ => layer.with_ansi(crate::terminal::takes_colour(&io::stderr())).boxed(),
        };
        // Only our own crates are heard, at any level: Pingora and h2 quote raw requests.
        let own = Targets::new().with_target("chaperone", level()?);
        let own = own.with_target("chaperone_engine::record", decisions);
        tracing::subscriber::set_global_default(
            tracing_subscriber::registry().with(layer).with(own),
        )?;
        let writer = queue.clone();
        std::thread::Builder::new().name("logs".into()).spawn(move || writer.write_out(queued))?;
        Ok(Self(queue))
    }
}

fn level() -> anyhow::Result<LevelFilter> {
    match std::env::var("CHAPERONE_LOG").unwrap_or_default().trim() {
        "" => Ok(LevelFilter::INFO),
        name => {
            name.parse().ok().context("set CHAPERONE_LOG to off, error, warn, info, debug or trace")
        }
    }
}

impl Queue {
    fn write_out(&self, queued: Receiver<Vec<u8>>) {
        for line in queued {
            _ = io::stderr().write_all(&line);
            if self.unwritten.load(Relaxed) == 1
                && let lines @ 1.. = self.dropped.swap(0, Relaxed)
            {
                tracing::warn!(lines, "log lines were dropped: standard error was not being read");
            }
            self.unwritten.fetch_sub(1, Relaxed);
        }
    }
}

/// The subscriber writes each line whole.
impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.unwritten.fetch_add(1, Relaxed);
        if self.lines.try_send(line.into()).is_err() {
            self.unwritten.fetch_sub(1, Relaxed);
            self.dropped.fetch_add(1, Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Logs {
    fn drop(&mut self) {
        let started = Instant::now();
        while self.0.unwritten.load(Relaxed) > 0 && started.elapsed() < FLUSH_TIMEOUT {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}
