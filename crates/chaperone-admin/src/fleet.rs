//! What the nodes on one Redis show of each other. Each publishes its latest decisions, samples of
//! its traffic and a report on itself, from what it keeps anyway: a call does nothing for this.

pub(crate) mod events;
pub(crate) mod reports;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use chaperone_store::{Feed, StoreError};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::Admin;
use crate::series::Sample;

const PUBLISH_EVERY: Duration = Duration::from_millis(250);
/// Reports and samples go with every second batch of events.
const REPORT_EVERY: u64 = 2;
const SAMPLES: Feed = Feed { name: "samples", length: 1000, kept: Duration::from_secs(60) };

/// Keeps this node in the others' view, until it leaves or is dropped.
pub struct Membership(Option<(oneshot::Sender<()>, JoinHandle<()>)>);

struct Publisher {
    admin: Arc<Admin>,
    node: String,
    /// The `seq` of the last decision that was published.
    published: u64,
    /// In the feed of samples, once its end is known.
    position: Option<u64>,
}

impl Membership {
    /// On the embedded store there is no fleet, and this does nothing.
    pub fn begin(admin: &Arc<Admin>) -> Self {
        let Some(node) = admin.engine.store().node() else { return Self(None) };
        let published = events::newest_seq(&admin.engine);
        let publisher =
            Publisher { admin: admin.clone(), node: node.into(), published, position: None };
        let (leave, left) = oneshot::channel();
        Self(Some((leave, tokio::spawn(publisher.run(left)))))
    }

    /// Publishes the last figures, and that the node has stopped.
    pub async fn leave(self) {
        if let Some((leave, task)) = self.0 {
            drop(leave);
            _ = task.await;
        }
    }
}

impl Publisher {
    async fn run(mut self, mut left: oneshot::Receiver<()>) {
        for turn in 0.. {
            self.publish(turn % REPORT_EVERY == 0, false).await;
            if tokio::time::timeout(PUBLISH_EVERY, &mut left).await.is_ok() {
                break;
            }
        }
        self.publish(true, true).await;
    }

    /// Each part fails by itself, as in a cluster each may lie on another shard.
    async fn publish(&mut self, with_report: bool, has_stopped: bool) {
        let mut outcomes = vec![self.publish_events().await];
        if with_report {
            outcomes.push(self.admin.publish_report(&self.node, has_stopped).await);
            outcomes.push(self.trade_samples().await);
        }
        if let Some(error) = outcomes.into_iter().find_map(Result::err) {
            tracing::debug!(%error, "the fleet was not told all of this node's news");
        }
    }

    async fn publish_events(&mut self) -> Result<(), StoreError> {
        let (batch, newest) = events::batch(&self.admin.engine, &self.node, self.published);
        // Never sent twice: after an error Redis may have them all the same.
        if self.admin.engine.store().is_ready() {
            self.published = newest;
            self.admin.engine.store().post(events::EVENTS, &batch).await?;
        }
        Ok(())
    }

    async fn trade_samples(&mut self) -> Result<(), StoreError> {
        let (engine, series) = (&self.admin.engine, &self.admin.series);
        let own = series.lock().take_own(engine).and_then(|own| serde_json::to_string(&own).ok());
        engine.store().post(SAMPLES, own.as_slice()).await?;
        // What came during an outage is passed over, or it would all show in one second.
        let Some(position) = self.position.take() else {
            self.position = Some(engine.store().latest_posts(SAMPLES, 0).await?.reached);
            return Ok(());
        };
        let read = engine.store().posts_after(SAMPLES, position).await?;
        self.position = Some(read.reached);
        for sample in
            read.posts.iter().filter_map(|(_, post)| serde_json::from_str::<Sample>(post).ok())
        {
            series.lock().add(engine.clock().now(), &sample);
        }
        Ok(())
    }
}
