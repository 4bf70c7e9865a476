use chaperone_audit::Audit;
use chaperone_call::{Call, Clock, Control};
use chaperone_policy::Config;
use chaperone_store::Store;
use tempfile::TempDir;

use super::*;
use crate::{Arrival, Presented};

const MINUTE: Duration = Duration::from_secs(60);
const POLICY: &str = "
agents: {bot: {keys: [the-key], allow: ['*']}}
risk:
  mode: enforce
  anomalies: {warm_up: 3, refuse: rapid_use}
  bands: [{from: 0.3, action: throttle, rate: 1/1h, duration: 2m, alert: true}]
";

/// Nodes that share a store and a clock.
struct Cluster {
    folder: TempDir,
    store: Store,
    clock: Clock,
}

impl Cluster {
    fn new() -> Self {
        let (folder, clock) = (TempDir::new().unwrap(), Clock::manual(Timestamp(1 << 41)));
        std::fs::write(folder.path().join("proxy.yaml"), "policies: policy.yaml").unwrap();
        std::fs::write(folder.path().join("policy.yaml"), POLICY).unwrap();
        let store = Store::embedded(&folder.path().join("store"), clock.clone()).unwrap();
        Self { folder, store, clock }
    }

    async fn node(&self, name: &str) -> Arc<Engine> {
        let config = Config::load(&self.folder.path().join("proxy.yaml")).unwrap();
        let audit = Audit::open(&self.folder.path().join(name), false).unwrap();
        let node = Engine::new(config.into(), self.store.clone(), audit, self.clock.clone());
        node.keep_baselines().await.unwrap();
        node
    }

    async fn warm_node(&self, name: &str) -> Arc<Engine> {
        let node = self.node(name).await;
        for _ in 0..4 {
            self.clock.advance(MINUTE);
            assert_eq!(call(&node, "read").await, None);
        }
        node.save_baselines().await;
        node
    }

    fn alerts(&self, node: &Engine, name: &str) -> usize {
        node.audit.flush();
        let files = self.folder.path().join(name).read_dir().unwrap();
        let texts = files.map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap());
        texts.map(|text| text.matches(r#""kind":"alert""#).count()).sum()
    }
}

/// Gives the control that refuses the call.
async fn call(node: &Engine, function: &str) -> Option<Control> {
    let arrival = Arrival::new(node.config(), None, [127, 0, 0, 1].into());
    let presented = Presented { key: Some("the-key"), ..Presented::default() };
    let caller = node.sign_in(&arrival, presented).await.unwrap();
    let call = Call { operation: format!("function.{function}"), ..Call::default() };
    Some(node.judge(&caller, call, crate::Purpose::Passage, async {}).await.err()?.refusal?.control)
}

async fn burst_is_refused(node: &Engine) -> bool {
    for _ in 0..20 {
        if call(node, "read").await == Some(Control::Risk) {
            return true;
        }
    }
    false
}

#[tokio::test]
async fn a_new_node_starts_warm_and_follows_a_reset_on_another() {
    let cluster = Cluster::new();
    let (first, second) = (cluster.warm_node("a").await, cluster.node("b").await);
    assert!(burst_is_refused(&second).await);
    first.reset_baseline(&Operator::named("operator"), "bot").await.unwrap();
    second.save_baselines().await;
    assert!(!burst_is_refused(&second).await);
}

#[test]
fn a_baseline_of_version_1_opens() {
    let value = include_str!("../../../fixtures/baseline-1.json").into();
    let learned = read(&Record { key: "bot".into(), value, version: 1 }).unwrap();
    assert_eq!((learned.resets, learned.calls.usual.mean, learned.pairs.samples), (2, 4.0, 9));
}

#[tokio::test]
async fn a_baseline_of_a_newer_version_is_neither_used_nor_overwritten() {
    let (cluster, newer) = (Cluster::new(), r#"{"version": 2}"#);
    let expires = cluster.clock.now().plus(KEPT);
    assert!(cluster.store.put_record(TABLE, "bot", newer, expires, None).await.unwrap());
    assert!(burst_is_refused(&*cluster.warm_node("a").await).await);
    let record = cluster.store.record(TABLE, "bot").await.unwrap().unwrap();
    assert_eq!(record.value, newer);
    assert!(read(&record).unwrap_err().to_string().contains("upgrade"));
}

#[tokio::test]
async fn the_baseline_of_an_agent_that_has_gone_is_dropped() {
    let cluster = Cluster::new();
    let node = cluster.warm_node("a").await;
    cluster.clock.advance(KEPT);
    node.save_baselines().await;
    assert!(node.baselines.all().is_empty());
    assert_eq!(cluster.store.record(TABLE, "bot").await.unwrap(), None);
}

#[tokio::test]
async fn a_throttle_ends_after_its_duration_and_its_alert_is_quiet_for_ten_minutes() {
    let cluster = Cluster::new();
    let node = cluster.node("a").await;
    assert_eq!(call(&node, "delete").await, None);
    assert_eq!(call(&node, "read").await, Some(Control::RateLimiting));
    cluster.clock.advance(2 * MINUTE);
    assert_eq!(call(&node, "read").await, None);
    call(&node, "delete").await;
    assert_eq!(cluster.alerts(&node, "a"), 1);
    cluster.clock.advance(8 * MINUTE);
    call(&node, "delete").await;
    assert_eq!(cluster.alerts(&node, "a"), 2);
}
