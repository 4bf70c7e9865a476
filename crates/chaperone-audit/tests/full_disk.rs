//! This lowers the whole process's limit on the size of a file, so it is alone in its binary.
#![cfg(test)]
#![cfg(target_os = "linux")]

use std::process::Command;

use chaperone_audit::{Audit, AuditError, Kind, verify};
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};

/// Runs `work` while a write past `bytes` is cut short and the next one fails, as on a full disk.
async fn with_room_for<T>(bytes: u64, work: impl Future<Output = T>) -> T {
    let set = |limit: &str| {
        let pid = std::process::id().to_string();
        let status = Command::new("prlimit").args(["--pid", &pid, limit]).status();
        assert!(status.unwrap().success());
    };
    let _sigxfsz_is_not_fatal = signal(SignalKind::from_raw(25)).unwrap();
    set(&format!("--fsize={bytes}:"));
    let outcome = work.await;
    set("--fsize=unlimited:");
    outcome
}

#[tokio::test]
async fn a_write_that_is_cut_short_refuses_records_and_the_chain_recovers_whole() {
    let dir = tempfile::tempdir().unwrap();
    let audit = Audit::open(dir.path(), false).unwrap();
    let append = |bytes| audit.append(Kind::Decision, &json!({"text": "x".repeat(bytes)}));

    let (fitting, cut, next, meanwhile) = with_room_for(500, async {
        let (fitting, cut) = (append(10).unwrap(), append(1000).unwrap());
        (audit.written(fitting).await, audit.written(cut).await, append(10), verify(dir.path()))
    })
    .await;
    assert!(fitting.is_ok());
    assert!(matches!((cut, next), (Err(AuditError::Write(_)), Err(AuditError::Write(_)))));
    assert!(meanwhile.is_ok_and(|verified| verified.records == 1 && verified.torn_tail));

    audit.written(append(10).unwrap()).await.unwrap();
    let verified = verify(dir.path()).unwrap();
    assert_eq!((verified.records, verified.torn_tail), (3, false));
}
