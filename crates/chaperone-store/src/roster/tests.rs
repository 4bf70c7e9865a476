use tokio::task::JoinSet;

use super::*;
use crate::testing::{Bed, Ground, MINUTE, START, eventually, on_both_sides};
use crate::{Freeze, Lockout, Revocation, SigningKey};

on_both_sides!(
    a_write_is_visible_on_return_and_outlives_the_process,
    a_snapshot_does_not_change_under_its_reader,
    one_of_many_racing_newcomers_is_entered,
    revocations_and_lockouts_end_at_their_time,
    another_node_is_woken_by_a_change,
    an_oversized_entry_is_refused,
    a_closed_store_refuses,
);

fn freeze(agent: &str, reason: &str) -> Freeze {
    Freeze { agent: agent.into(), by: "operator".into(), reason: reason.into(), at: START }
}

fn reason(store: &Store, agent: &str) -> Option<String> {
    store.roster().unwrap().get::<Freeze>(agent).map(|freeze| freeze.reason.clone())
}

async fn a_write_is_visible_on_return_and_outlives_the_process(bed: Bed) {
    bed.store.enter(freeze("a:bot", "first")).await.unwrap();
    bed.store.enter(freeze("a:bot", "second")).await.unwrap();
    bed.store.enter(freeze("*", "drill")).await.unwrap();
    assert_eq!(reason(&bed.store, "a:bot").unwrap(), "second");
    assert!(!bed.store.strike::<Lockout>("*").await.unwrap());
    assert!(bed.store.strike::<Freeze>("*").await.unwrap());
    assert!(!bed.store.strike::<Freeze>("*").await.unwrap());
    assert_eq!(reason(&bed.store, "*"), None);
    let roster = bed.reopened().await.store.roster().unwrap();
    assert_eq!(roster.all::<Freeze>().collect::<Vec<_>>(), [&freeze("a:bot", "second")]);
}

async fn a_snapshot_does_not_change_under_its_reader(bed: Bed) {
    bed.store.enter(freeze("bot", "loop")).await.unwrap();
    let before = bed.store.roster().unwrap();
    bed.store.strike::<Freeze>("bot").await.unwrap();
    assert!(before.get::<Freeze>("bot").is_some());
}

async fn one_of_many_racing_newcomers_is_entered(bed: Bed) {
    let nodes = [bed.store.clone(), bed.second_node().await];
    let racers = nodes.into_iter().cycle().take(20).enumerate().map(|(racer, store)| async move {
        let entered = store.enter_new(freeze("bot", &racer.to_string())).await.unwrap();
        (entered.then(|| racer.to_string()), reason(&store, "bot"))
    });
    let results = racers.collect::<JoinSet<_>>().join_all().await;
    let winners: Vec<_> = results.iter().filter_map(|(won, _)| won.as_ref()).collect();
    assert_eq!(winners.len(), 1);
    assert!(results.iter().all(|(_, seen)| seen.as_ref() == Some(winners[0])));
}

async fn revocations_and_lockouts_end_at_their_time(bed: Bed) {
    let lockout = |until| Lockout { address: "192.0.2.1".into(), until };
    let soon = START.plus(MINUTE);
    bed.store.enter(lockout(soon)).await.unwrap();
    bed.store.enter(Revocation { token_id: "t".into(), expires_at: soon }).await.unwrap();
    assert!(!bed.store.enter_new(lockout(soon)).await.unwrap());
    bed.clock.advance(MINUTE);
    let roster = bed.store.roster().unwrap();
    assert_eq!((roster.get::<Lockout>("192.0.2.1"), roster.all::<Revocation>().count()), (None, 0));
    assert!(!bed.store.strike::<Revocation>("t").await.unwrap());
    assert!(bed.store.enter_new(lockout(Timestamp(u64::MAX))).await.unwrap());
    eventually(async || bed.store.roster().unwrap().count::<Revocation>() == 0).await;
    assert_eq!(bed.store.roster().unwrap().all::<Lockout>().count(), 1);
}

async fn another_node_is_woken_by_a_change(bed: Bed) {
    let other = bed.second_node().await;
    let mut changes = other.roster_changes();
    bed.store.enter(freeze("bot", "loop")).await.unwrap();
    tokio::time::timeout(MINUTE, changes.changed()).await.unwrap().unwrap();
    assert_eq!(reason(&other, "bot").unwrap(), "loop");
    other.refresh_roster().await.unwrap();
    assert!(!changes.has_changed().unwrap());
}

async fn an_oversized_entry_is_refused(bed: Bed) {
    let outcome = bed.store.enter(freeze("bot", &"x".repeat(MAX_ENTRY_BYTES))).await;
    assert!(matches!(outcome, Err(StoreError::TooLarge { .. })));
}

async fn a_closed_store_refuses(bed: Bed) {
    bed.store.clone().close().await;
    bed.store.close().await;
    assert!(matches!(bed.store.roster(), Err(StoreError::Closed)));
    assert!(bed.store.enter(freeze("bot", "late")).await.is_err());
    assert!(bed.store.record("approvals", "a").await.is_err());
    assert!(crate::testing::spend(&bed.store, 1).await.is_err());
}

#[tokio::test]
async fn a_node_follows_a_roster_that_redis_lost_and_began_again() {
    let bed = Bed::redis().await;
    let Ground::Server(server) = &bed.ground else { panic!() };
    let other = bed.second_node().await;
    bed.store.enter(freeze("old", "loop")).await.unwrap();
    server.command::<()>(&["FLUSHALL"]);
    other.enter(freeze("new", "loop")).await.unwrap();
    bed.store.refresh_roster().await.unwrap();
    assert_eq!((reason(&bed.store, "old"), reason(&bed.store, "new").is_some()), (None, true));
}

#[test]
fn an_unknown_kind_is_passed_over_and_a_damaged_entry_is_an_error() {
    let read = |kind: &str| {
        let row = Row { kind: kind.into(), key: "bot".into(), json: Some("{}".into()) };
        Roster::new(chaperone_call::Clock::system()).with([row])
    };
    assert!(read("from_a_newer_node").is_ok());
    assert!(matches!(read("freeze"), Err(StoreError::Damaged(_))));
}

#[test]
fn a_signing_key_is_not_shown_in_debug_output() {
    let private_key = "very private".into();
    let key = SigningKey { kid: "k1".into(), private_key, created_at: START, retires_at: None };
    assert_eq!(format!("{key:?}"), r#"SigningKey { kid: "k1", .. }"#);
}

#[tokio::test]
async fn a_crowd_of_refreshes_shares_a_few_round_trips() {
    let bed = Bed::redis().await;
    let Ground::Server(server) = &bed.ground else { panic!() };
    let crowd = std::iter::repeat_n(bed.store.clone(), 1000);
    let refreshes = crowd.map(|store| async move { store.refresh_roster().await.unwrap() });
    refreshes.collect::<JoinSet<_>>().join_all().await;
    let stats: String = server.command(&["INFO", "commandstats"]);
    let (_, calls) = stats.split_once("cmdstat_evalsha:calls=").unwrap();
    assert!(calls.split(',').next().unwrap().parse::<u32>().unwrap() < 500, "{stats}");
}
