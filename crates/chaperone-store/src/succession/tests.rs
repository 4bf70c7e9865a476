use std::path::Path;

use chaperone_call::Clock;

use super::*;
use crate::{Admission, Freeze, Note};

const CLAIM: Claim<'_> =
    Claim { counter: "calls", window: Duration::from_secs(3600), limit: 10, amount: 4 };

async fn succeed(old: &Store, dir: &Path) -> Store {
    let (line, mut questions) = mpsc::channel(8);
    old.hand_over(line).await;
    let new = Store::embedded(dir, Clock::system()).unwrap();
    let answering = new.clone();
    tokio::spawn(async move {
        while let Some((question, reply)) = questions.recv().await {
            _ = reply.send(answering.answer(question).await);
        }
    });
    new
}

#[tokio::test]
async fn a_store_two_upgrades_old_shares_all_its_state_with_the_newest() {
    let dir = tempfile::tempdir().unwrap();
    let old = Store::embedded(dir.path(), Clock::system()).unwrap();
    let Admission::Admitted { at, .. } = old.admit("bot", &[CLAIM]).await.unwrap() else {
        panic!("refused")
    };
    let session = old.session("bot", "s").await.unwrap();
    let new = succeed(&succeed(&old, dir.path()).await, dir.path()).await;

    assert!(matches!(new.admit("bot", &[CLAIM]).await, Ok(Admission::Admitted { .. })));
    assert!(matches!(old.admit("bot", &[CLAIM]).await, Ok(Admission::Refused { left: 2, .. })));
    let Claim { counter, window, .. } = CLAIM;
    old.settle("bot", at, &[Correction { counter, window, reserved: 4, actual: 1 }]).await.unwrap();
    assert_eq!(old.used("bot", counter, window).await.unwrap(), 5);
    old.reset("bot", counter, window).await.unwrap();
    assert_eq!(new.used("bot", counter, window).await.unwrap(), 0);

    assert!(old.put_record("t", "k", "v", Timestamp(u64::MAX), None).await.unwrap());
    assert!(!new.put_record("t", "k", "w", Timestamp(u64::MAX), None).await.unwrap());
    assert_eq!(old.records("t", 9).await.unwrap(), [old.record("t", "k").await.unwrap().unwrap()]);
    old.delete_record("t", "k").await.unwrap();
    assert_eq!(new.record("t", "k").await.unwrap(), None);

    old.note(&session, vec![Note::Mark("read".into())]).await.unwrap();
    assert!(!old.mark(&session, &["acts"], &["read", "acts"]).await.unwrap());
    for store in [&old, &new] {
        assert!(store.session("bot", "s").await.unwrap().has_mark("read"));
    }

    old.enter(Freeze { agent: "bot".into(), by: "ops".into(), reason: String::new(), at })
        .await
        .unwrap();
    assert!(old.roster().unwrap().get::<Freeze>("bot").is_some());
    assert!(new.strike::<Freeze>("bot").await.unwrap());
    old.refresh_roster().await.unwrap();
    assert!(old.roster().unwrap().get::<Freeze>("bot").is_none());
}

#[tokio::test]
async fn a_store_whose_successor_is_gone_admits_nothing() {
    let dir = tempfile::tempdir().unwrap();
    let old = Store::embedded(dir.path(), Clock::system()).unwrap();
    old.hand_over(mpsc::channel(1).0).await;
    assert!(matches!(old.admit("bot", &[CLAIM]).await, Err(StoreError::Successor(_))));
}
