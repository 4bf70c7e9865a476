use tempfile::TempDir;

use super::*;

fn fixtures() -> State {
    State(Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/state-1"))
}

#[tokio::test]
async fn the_files_of_version_1_open() {
    assert_eq!(fixtures().log_name().await.unwrap(), "00c0ffee00c0ffee");
    let cursor: Cursor = fixtures().read("otlp").unwrap().unwrap();
    assert_eq!((cursor.seq, cursor.hash.len(), cursor.place.len()), (42, 64, 16));
    assert!(fixtures().read::<crate::erase::Applied>("erasures").unwrap().is_some());
}

#[tokio::test]
async fn a_log_keeps_its_name_and_no_other_has_it() {
    let [one, other] = [(); 2].map(|()| TempDir::new().unwrap());
    let name = State::beside(one.path()).log_name().await.unwrap();
    assert_eq!(State::beside(one.path()).log_name().await.unwrap(), name);
    assert_ne!(State::beside(other.path()).log_name().await.unwrap(), name);
}

#[tokio::test]
async fn a_newer_or_a_damaged_file_is_refused_with_the_cause() {
    let folder = TempDir::new().unwrap();
    let state = State(folder.path().into());
    for (text, cause) in [
        (r#"{"v":2,"name":[]}"#, "has version 2"),
        (r#"{"v":1,"lo"#, "is damaged"),
        (r#"{"v":1,"log":"../other"}"#, "is damaged"),
    ] {
        fs::write(state.path(LOG), text).unwrap();
        assert!(state.log_name().await.unwrap_err().to_string().contains(cause), "{text}");
    }
}
