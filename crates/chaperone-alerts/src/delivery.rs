//! Takes each notice to the channels that want it. Each channel has a queue of its own, so one
//! that is down delays no other, and an alert's end never overtakes the alert.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use chaperone_call::Clock;
use chaperone_policy::{Channel, Config, Severity};
use chaperone_telemetry::{Kind, LazyClient, Page};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout_at};

use crate::Notice;
use crate::channels::{Courier, SendError};
use crate::notice::Status;
use crate::repeats::Repeats;

const MAX_QUEUED: usize = 128;
/// In seconds, before each further attempt.
const PAUSES: [u64; 5] = [1, 5, 30, 120, 300];
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
const FLUSH_TIME: Duration = Duration::from_secs(3);

pub struct Delivery {
    courier: Arc<Courier>,
    background: Handle,
    queues: Mutex<HashMap<String, Queue>>,
    repeats: Mutex<Repeats>,
    raised: Mutex<BTreeMap<&'static str, u64>>,
}

struct Queue {
    jobs: mpsc::Sender<Job>,
    worker: JoinHandle<()>,
    tally: Arc<Mutex<Tally>>,
}

#[derive(Default)]
struct Tally {
    delivered: u64,
    failed: u64,
    dropped: u64,
}

/// A notice keeps the config that was in force when it was raised.
type Job = (Arc<Config>, Notice);

impl Delivery {
    /// Sending is done on the runtime that this is called on.
    pub fn new(client: LazyClient, clock: Clock) -> Self {
        let (queues, repeats, raised) = Default::default();
        let courier = Arc::new(Courier::new(client, clock));
        Self { courier, background: Handle::current(), queues, repeats, raised }
    }

    /// The same as [`send`](Self::send), unless it was said of this agent a short while ago.
    pub fn send_if_news(&self, config: &Arc<Config>, notice: &Notice) -> bool {
        let (agent, repeat) = (notice.agent_id.as_deref(), config.settings.alerts.repeat.0);
        let is_news = self.repeats.lock().is_news(notice.name, agent, notice.at, repeat);
        if is_news {
            self.send(config, notice);
        }
        is_news
    }

    /// It only queues, so it never waits and never fails.
    pub fn send(&self, config: &Arc<Config>, notice: &Notice) {
        if notice.status == Status::Firing {
            *self.raised.lock().entry(notice.name).or_default() += 1;
        }
        let (channels, mut queues) = (&config.settings.alerts.channels, self.queues.lock());
        queues.retain(|name, _| channel(config, name).is_some());
        for (name, _) in channels.iter().filter(|(_, channel)| wants(channel, notice)) {
            let queue = queues.entry(name.clone()).or_insert_with(|| self.open(name));
            if queue.jobs.try_send((config.clone(), notice.clone())).is_err() {
                tracing::warn!(channel = name, alert = notice.name, "the channel's queue is full");
                queue.tally.lock().dropped += 1;
            }
        }
    }

    /// One attempt, whatever the channel's severity, so that the operator sees what came of it.
    pub async fn test(&self, config: &Config, channel: &Channel) -> Result<(), SendError> {
        let (now, detail) =
            (self.courier.clock.now(), "An operator asked for it. Nothing is wrong.");
        let notice = Notice::new("test", Severity::Info, now, "This is a test", detail);
        self.courier.send(&config.settings, channel, &notice).await
    }

    /// Waits until what is queued has been sent, but not long for a channel that is down.
    pub async fn flush(&self) {
        let queues = std::mem::take(&mut *self.queues.lock());
        let workers: Vec<_> =
            queues.into_iter().map(|(name, queue)| (name, queue.worker)).collect();
        let deadline = Instant::now() + FLUSH_TIME;
        for (channel, worker) in workers {
            if timeout_at(deadline, worker).await.is_err() {
                tracing::warn!(channel, "the last alerts were not delivered");
            }
        }
    }

    pub fn write(&self, page: &mut Page) {
        page.counts("gateway_alerts", "Alerts raised.", "alert", self.raised.lock().clone());
        let queues = self.queues.lock();
        let series = queues.iter().flat_map(|(name, queue)| {
            let Tally { delivered, failed, dropped } = *queue.tally.lock();
            [("delivered", delivered), ("failed", failed), ("dropped", dropped)]
                .map(|(outcome, count)| ([name.as_str(), outcome], count as f64))
        });
        let help = "Alerts for each channel, by what became of them.";
        page.many(Kind::Counter, "gateway_alert_deliveries", help, ["channel", "outcome"], series);
    }

    fn open(&self, name: &str) -> Queue {
        let ((jobs, mut queued), tally) = (mpsc::channel::<Job>(MAX_QUEUED), Arc::default());
        let (name, courier) = (name.to_owned(), self.courier.clone());
        let own: Arc<Mutex<Tally>> = Arc::clone(&tally);
        let worker = self.background.spawn(async move {
            while let Some((config, notice)) = queued.recv().await {
                match deliver(&courier, &config, &name, &notice).await {
                    Some(()) => own.lock().delivered += 1,
                    None => own.lock().failed += 1,
                }
            }
        });
        Queue { jobs, worker, tally }
    }
}

fn channel<'c>(config: &'c Config, name: &str) -> Option<&'c Channel> {
    let mut channels = config.settings.alerts.channels.iter();
    channels.find(|(own, _)| own == name).map(|(_, channel)| channel)
}

fn wants(channel: &Channel, notice: &Notice) -> bool {
    match notice.status {
        Status::Summary => channel.summary,
        Status::Firing | Status::Resolved => notice.severity >= channel.severity,
    }
}

async fn deliver(courier: &Courier, config: &Config, name: &str, notice: &Notice) -> Option<()> {
    let (channel, mut pauses) = (channel(config, name)?, PAUSES.into_iter());
    loop {
        let Err(error) = courier.send(&config.settings, channel, notice).await else {
            return Some(());
        };
        let pause = error.retry_after().zip(pauses.next());
        let will_retry = pause.is_some();
        tracing::warn!(channel = name, alert = notice.name, %error, will_retry, "an alert was not delivered");
        let (asked, own) = pause?;
        sleep(asked.clamp(Duration::from_secs(own), LONGEST_PAUSE)).await;
    }
}
