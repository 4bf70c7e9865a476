//! A limit on the size of files stands in for a full disk: writes are cut short, and then fail.
//! It binds the whole process, so this test has a binary of its own.
#![cfg(test)]
#![cfg(target_os = "linux")]

use std::process::{self, Command};
use std::time::Duration;

use chaperone_call::{Clock, Timestamp};
use chaperone_store::{Claim, Correction, Freeze, Store, StoreError};
use tokio::signal::unix::{SignalKind, signal};

const SIGXFSZ: i32 = 25;

fn limit_files_to(bytes: &str) {
    let options = [format!("--pid={}", process::id()), format!("--fsize={bytes}:")];
    assert!(Command::new("prlimit").args(options).status().unwrap().success());
}

#[tokio::test]
async fn a_full_disk_refuses_calls_without_charging_them_and_recovers() {
    let _not_fatal = signal(SignalKind::from_raw(SIGXFSZ)).unwrap();
    let (dir, at) = (tempfile::tempdir().unwrap(), Timestamp(1_000));
    let store = Store::embedded(dir.path(), Clock::manual(at)).unwrap();
    let (counter, window) = ("tokens", Duration::from_secs(60));
    let claims = [Claim { counter, window, limit: 1000, amount: 10 }];
    let freeze = Freeze { agent: "bot".into(), by: "operator".into(), reason: "loop".into(), at };
    store.admit("bot", &claims).await.unwrap();

    // This falls within the second frame, and cuts it in two.
    limit_files_to("100");
    let cut = store.admit("bot", &claims).await;
    let next = store.admit("bot", &claims).await;
    let correction = Correction { counter, window, reserved: 10, actual: 15 };
    let settled = store.settle("bot", at, &[correction]).await;
    let frozen = store.enter(freeze.clone()).await;
    limit_files_to("unlimited");

    assert!(matches!((cut, next), (Err(StoreError::Journal(_)), Err(StoreError::Journal(_)))));
    assert!(settled.is_err() && frozen.is_err());
    assert_eq!(store.roster().unwrap().get::<Freeze>("bot"), None);
    assert_eq!(store.used("bot", counter, window).await.unwrap(), 15);

    store.admit("bot", &claims).await.unwrap();
    store.enter(freeze.clone()).await.unwrap();
    drop(store);
    let store = Store::embedded(dir.path(), Clock::manual(at)).unwrap();
    assert_eq!(store.used("bot", counter, window).await.unwrap(), 25);
    assert_eq!(store.roster().unwrap().get("bot"), Some(&freeze));
}
