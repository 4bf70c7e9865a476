use chaperone_call::Timestamp;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::testing::{MINUTE, RedisServer, START, claim, eventually, spend, spent};
use crate::{Admission, Claim, Correction, Feed, Freeze, Lockout, Store};

const NEWS: Feed = Feed { name: "news", length: 1000, kept: MINUTE };

async fn node(server: &RedisServer) -> Store {
    Store::redis(&server.url(), Clock::system()).await.unwrap()
}

async fn tenant_node(server: &RedisServer, tenant: Option<&str>) -> Store {
    let address = RedisAddress { tenant: tenant.map(Into::into), ..server.url().into() };
    Store::redis(address, Clock::system()).await.unwrap()
}

fn freeze(agent: &str) -> Freeze {
    Freeze { agent: agent.into(), by: "operator".into(), reason: "drill".into(), at: START }
}

#[tokio::test]
async fn a_frozen_redis_gives_errors_and_service_returns_when_it_thaws() {
    let server = RedisServer::start(&[]);
    let store = node(&server).await;
    server.signal("STOP");
    assert!(matches!(spend(&store, 1).await, Err(StoreError::Redis(_))));
    assert!(store.record("approvals", "a").await.is_err());
    assert!(store.enter(freeze("bot")).await.is_err());
    eventually(async || matches!(store.roster(), Err(StoreError::StaleRoster))).await;
    server.signal("CONT");
    eventually(async || spend(&store, 1).await.is_ok() && store.roster().is_ok()).await;
}

#[tokio::test]
async fn service_returns_after_a_restart_with_what_redis_had_saved() {
    let mut server = RedisServer::start(&[]);
    let store = node(&server).await;
    spend(&store, 1).await.unwrap();
    server.command::<()>(&["SAVE"]);
    spend(&store, 2).await.unwrap();
    server.kill();
    assert!(spend(&store, 1).await.is_err());
    server.restart();
    eventually(async || store.refresh_roster().await.is_ok()).await;
    assert_eq!(spent(&store).await, 1);
    spend(&store, 1).await.unwrap();
}

#[tokio::test]
async fn a_redis_that_is_out_of_memory_refuses_and_charges_nothing() {
    let server = RedisServer::start(&[]);
    let store = node(&server).await;
    spend(&store, 1).await.unwrap();
    server.command::<()>(&["CONFIG", "SET", "maxmemory", "1"]);
    let error = spend(&store, 1).await.unwrap_err().to_string();
    assert!(error.contains("OOM"), "{error}");
    server.command::<()>(&["CONFIG", "SET", "maxmemory", "0"]);
    assert_eq!(spent(&store).await, 1);
}

#[tokio::test]
async fn no_error_shows_the_password() {
    let guarded = RedisServer::start(&["--requirepass", "right-secret"]);
    // This one answers "unknown command", and quotes the arguments.
    let quoting = RedisServer::start(&["--rename-command", "AUTH", ""]);
    let urls = [
        format!("{}?pass=wrong-secret", guarded.url()),
        format!("{}?pass=right-secret", quoting.url()),
        format!("{}.absent?pass=right-secret", guarded.url()),
        "redis://:right-secret@[not an address".to_owned(),
        "right-secret".to_owned(),
    ];
    for url in urls {
        let error = match Store::redis(&url, Clock::system()).await {
            Ok(store) => spend(&store, 1).await.unwrap_err(),
            Err(error) => error,
        };
        assert!(!format!("{error} {error:?}").contains("secret"), "{error:?}");
    }
    let url = format!("{}?pass=right-secret", guarded.url());
    spend(&Store::redis(&url, Clock::system()).await.unwrap(), 1).await.unwrap();
}

#[tokio::test]
async fn every_key_is_versioned_tagged_and_expiring() {
    let server = RedisServer::start(&[]);
    let store = node(&server).await;
    let at = spend(&store, 1).await.unwrap();
    store.admit("a}b", &[claim("calls", 5, 1), claim("unspent", 5, 0)]).await.unwrap();
    store.put_record("approvals", "a", "pending", at.plus(MINUTE), None).await.unwrap();
    store.enter(Lockout { address: "192.0.2.1".into(), until: at.plus(MINUTE) }).await.unwrap();
    let mut keys: Vec<String> = server.command(&["KEYS", "*"]);
    keys.sort();
    let expected = [
        "chaperone:1:{roster:all}:by-expiry",
        "chaperone:1:{roster:all}:changed",
        "chaperone:1:{roster:all}:entries",
        "chaperone:1:{scope:a%7Db}:counter:60000:calls",
        "chaperone:1:{scope:bot}:counter:60000:calls",
        "chaperone:1:{table:approvals}:by-expiry",
        "chaperone:1:{table:approvals}:by-version",
        "chaperone:1:{table:approvals}:last-version",
        "chaperone:1:{table:approvals}:record:a",
    ];
    assert_eq!(keys, expected);
    for key in keys {
        let life: i64 = server.command(&["PTTL", &key]);
        assert!(life > 0 && (life <= 60_000 || key.contains("roster")), "{key} lives {life} ms");
    }
}

#[tokio::test]
async fn windows_slide_by_the_clock_of_redis() {
    let server = RedisServer::start(&[]);
    let store = node(&server).await;
    let claims = [Claim { window: Duration::from_millis(20), ..claim("calls", 1, 1) }];
    let mut times: Vec<Timestamp> = Vec::new();
    eventually(async || {
        if let Admission::Admitted { at, .. } = store.admit("bot", &claims).await.unwrap() {
            times.push(at);
        }
        times.len() == 3
    })
    .await;
    assert!(times.windows(2).all(|pair| pair[1].since(pair[0]) >= claims[0].window));
    let (seconds, _): (u64, u64) = server.command(&["TIME"]);
    assert!(seconds.abs_diff(times[2].seconds()) <= 60);
}

#[tokio::test]
async fn every_method_can_run_in_a_spawned_task() {
    let server = RedisServer::start(&[]);
    let url = server.url();
    let task = tokio::spawn(async move {
        let store = Store::redis(&url, Clock::system()).await?;
        let at = spend(&store, 1).await?;
        let more = Correction { counter: "calls", window: MINUTE, reserved: 1, actual: 2 };
        store.settle("bot", at, &[more]).await?;
        store.reset("bot", "other", MINUTE).await?;
        store.delete_record("approvals", "a").await?;
        store.records("approvals", 1).await?;
        store.strike::<Freeze>("bot").await?;
        let used = store.used("bot", "calls", MINUTE).await;
        store.close().await;
        used
    });
    assert_eq!(task.await.unwrap().unwrap(), 2);
}

#[test]
fn the_store_outlives_the_runtime_that_opened_it() {
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let server = RedisServer::start(&[]);
    let store = runtime().block_on(node(&server));
    runtime().block_on(spend(&store, 2)).unwrap();
    assert_eq!(runtime().block_on(spent(&store)), 2);
}

#[tokio::test]
async fn tenants_on_one_redis_share_nothing() {
    let server = RedisServer::start(&[]);
    let acme = tenant_node(&server, Some("acme")).await;
    let at = spend(&acme, 1).await.unwrap();
    acme.enter(freeze("bot")).await.unwrap();
    acme.put_record("approvals", "a", "pending", at.plus(MINUTE), None).await.unwrap();
    let session = acme.session("bot", "s1").await.unwrap();
    acme.note(&session, vec![crate::Note::Mark("read".into())]).await.unwrap();
    acme.post(NEWS, &["hello".into()]).await.unwrap();
    let keys: Vec<String> = server.command(&["KEYS", "*"]);
    assert!(keys.iter().all(|key| key.starts_with("chaperone:1:{acme/")), "{keys:?}");

    for tenant in [None, Some("acme2")] {
        let other = tenant_node(&server, tenant).await;
        assert_eq!(spent(&other).await, 0);
        assert_eq!(other.latest_posts(NEWS, 9).await.unwrap().posts, []);
        assert!(other.roster().unwrap().get::<Freeze>("bot").is_none());
        assert_eq!(other.records("approvals", 9).await.unwrap(), []);
        assert!(!other.session("bot", "s1").await.unwrap().has_mark("read"));
    }
}

#[tokio::test]
async fn a_node_that_has_never_reached_redis_has_no_roster() {
    let mut server = RedisServer::start(&[]);
    server.kill();
    let store = node(&server).await;
    assert!(!store.is_ready());
    server.restart();
    eventually(async || store.is_ready()).await;
    assert_eq!(store.dangers().unwrap().borrow().lost_at, None);
}

#[tokio::test]
async fn a_full_redis_still_confirms_the_roster() {
    let server = RedisServer::start(&[]);
    node(&server).await.enter(freeze("bot")).await.unwrap();
    server.command::<()>(&["CONFIG", "SET", "maxmemory", "1"]);
    assert!(node(&server).await.roster().unwrap().get::<Freeze>("bot").is_some());
}

#[tokio::test]
async fn a_feed_gives_the_posts_of_others_in_order_and_is_bounded() {
    let server = RedisServer::start(&[]);
    let (one, other) = (node(&server).await, node(&server).await);
    let posts: Vec<_> = (0..600).map(|number| number.to_string()).collect();
    one.post(NEWS, &posts).await.unwrap();
    other.post(NEWS, &posts).await.unwrap();
    let read = other.posts_after(NEWS, 0).await.unwrap();
    let texts: Vec<_> = read.posts.iter().map(|(_, text)| text.clone()).collect();
    assert!(posts.ends_with(&texts) && (400..600).contains(&texts.len()), "{}", texts.len());
    let latest = other.latest_posts(NEWS, 2).await.unwrap().posts;
    assert_eq!([&latest[0].1, &latest[1].1], ["599", "598"]);

    one.post(NEWS, &["last".into()]).await.unwrap();
    let more = other.posts_after(NEWS, read.reached).await.unwrap();
    assert_eq!(more.posts, [(more.reached, "last".into())]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_redirect_gives_its_host_and_port(host in "[a-f0-9.:-]{0,20}", port: u16, noise: String) {
        let place = Place::of_redirect(&format!("3999 {host}:{port}"));
        prop_assert_eq!(place, Some(Place { host, port }));
        prop_assert!(Place::of_redirect(&noise).is_none() || noise.contains(':'));
    }
}

#[tokio::test]
async fn a_replica_serves_no_call() {
    let server = RedisServer::start(&[]);
    let before = node(&server).await;
    // Nothing can listen on this port, so it keeps its data and stays a replica.
    server.command::<()>(&["REPLICAOF", "127.0.0.1", "0"]);
    assert!(!node(&server).await.is_ready());
    eventually(async || !before.is_ready()).await;
    server.command::<()>(&["REPLICAOF", "NO", "ONE"]);
    eventually(async || before.is_ready()).await;
}
