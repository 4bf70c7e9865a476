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
async fn a_node_puts_back_what_forbids_when_redis_has_lost_the_roster() {
    let bed = Bed::redis().await;
    let Ground::Server(server) = &bed.ground else { panic!() };
    bed.store.enter(freeze("old", "loop")).await.unwrap();
    bed.store.enter(key_made_at("granted", START)).await.unwrap();
    server.command::<()>(&["FLUSHALL"]);
    let other = bed.second_node().await;
    other.enter(freeze("new", "loop")).await.unwrap();
    for node in [&bed.store, &other] {
        node.refresh_roster().await.unwrap();
        assert!(reason(node, "old").is_some() && reason(node, "new").is_some());
        assert!(node.roster().unwrap().get::<crate::IssuedKey>("granted").is_none());
        assert_eq!(node.dangers().unwrap().borrow().lost_at, Some(START));
    }
}

#[tokio::test]
async fn a_key_that_an_older_copy_brings_back_is_revoked_again() {
    let mut bed = Bed::redis().await;
    let Ground::Server(server) = &mut bed.ground else { panic!() };
    for hash in ["kept", "revoked", "rotated"] {
        bed.store.enter(key_made_at(hash, START)).await.unwrap();
    }
    server.command::<()>(&["SAVE"]);
    bed.clock.advance(MINUTE);
    let rotated = crate::IssuedKey { expires_at: Some(START), ..key_made_at("rotated", START) };
    bed.store.enter(rotated.clone()).await.unwrap();
    bed.store.strike::<crate::IssuedKey>("revoked").await.unwrap();
    server.kill();
    server.restart();
    crate::testing::eventually(async || bed.store.refresh_roster().await.is_ok()).await;
    let roster = bed.second_node().await.roster().unwrap();
    let found = ["kept", "revoked", "rotated"].map(|hash| roster.get(hash).cloned());
    assert_eq!(found, [Some(key_made_at("kept", START)), None, Some(rotated)]);
}

fn key_made_at(hash: &str, created_at: Timestamp) -> crate::IssuedKey {
    let (hash, key_id, agent) = (hash.into(), hash.into(), "bot".into());
    crate::IssuedKey { hash, key_id, agent, created_at, expires_at: None }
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
