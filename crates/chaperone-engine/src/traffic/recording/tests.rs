use std::fs;

use tempfile::TempDir;

use super::*;
use crate::{Event, Fate};

const FIXTURE: &str = include_str!("../../../fixtures/recording-1.rec");
const KEY: &str = "the-vault-key-of-the-stored-fixtures";

fn holding(text: &str, key: &str) -> (TempDir, Recording) {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("1-a.rec"), text).unwrap();
    let segments = segments::list(folder.path()).unwrap();
    let seal = Seal::new(key.as_bytes());
    let recording = Recording { folder: folder.path().into(), segments, seal };
    (folder, recording)
}

fn read(recording: &Recording) -> Result<(Vec<Entry>, u64), RecordingError> {
    let mut entries = recording.entries();
    let all = std::iter::from_fn(|| entries.read().transpose()).collect::<Result<_, _>>()?;
    Ok((all, entries.damaged))
}

#[test]
fn a_recording_of_format_1_is_read() {
    let (entries, damaged) = read(&holding(FIXTURE, KEY).1).unwrap();
    let [prompt, call, result, end] = entries.as_slice() else { panic!("{entries:?}") };
    assert!(matches!(&prompt.event, Event::Prompt { text } if text == "Refund order 7"));
    let call = call.call().unwrap();
    assert_eq!((call.ruling.outcome, call.path.as_deref()), (Fate::Shadowed, Some("/refunds")));
    assert_eq!(serde_json::to_string(&call.params).unwrap(), r#"{"order":"7","amount":12.50}"#);
    assert!(
        matches!(&result.event, Event::Result { is_error: false, texts, .. } if texts.len() == 1)
    );
    assert!(matches!(end.event, Event::End { status: Some(200), .. }));
    assert_eq!(damaged, 0);
}

#[test]
fn a_recording_that_is_cut_anywhere_gives_its_whole_lines() {
    for end in (1..FIXTURE.len()).step_by(37) {
        let cut = FIXTURE.get(..end).unwrap();
        let (entries, _) = read(&holding(cut, KEY).1).unwrap();
        assert_eq!(entries.len(), cut.matches('\n').count().saturating_sub(1));
    }
}

#[test]
fn a_newer_format_and_another_key_are_refused() {
    let newer = holding(&FIXTURE.replace("recording 1", "recording 2"), KEY);
    assert!(matches!(read(&newer.1), Err(RecordingError::NewerFormat(_))));
    assert!(matches!(read(&holding(FIXTURE, "another").1), Err(RecordingError::OtherKey(_))));
}

#[test]
fn an_erasure_removes_one_users_entries_and_keeps_the_others() {
    let (_folder, recording) = holding(FIXTURE, KEY);
    let (entries, _) = read(&recording).unwrap();
    let line = |entry: &Entry, user: &str| {
        let entry = Entry { user: Some(user.into()), ..entry.clone() };
        recording.seal.close(LABEL, &serde_json::to_string(&entry).unwrap()).unwrap() + "\n"
    };
    let mixed: String =
        entries.iter().map(|entry| line(entry, "kim") + &line(entry, "lee")).collect();
    let (_folder, recording) = holding(&[HEADER, &mixed].concat(), KEY);
    assert_eq!(recording.erase(|entry| entry.user.as_deref() == Some("kim")).unwrap(), 1);
    let users: Vec<_> =
        read(&recording).unwrap().0.into_iter().map(|it| it.user.unwrap()).collect();
    assert_eq!(users, ["lee"; 4]);
}
