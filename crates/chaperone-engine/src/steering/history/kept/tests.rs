use secrecy::ExposeSecret;
use tempfile::TempDir;

use super::*;
use crate::vault::Seal;

const FIXTURE: &str = include_str!("../../../../fixtures/policy-history-1.jsonl");

fn holding(text: &str) -> (TempDir, Shelf) {
    let folder = TempDir::new().unwrap();
    let shelf = Shelf::under(folder.path());
    fs::create_dir(&shelf.0).unwrap();
    fs::write(shelf.path("kept"), text).unwrap();
    (folder, shelf)
}

#[test]
fn a_kept_policy_of_format_1_is_read() {
    let KeptPolicy { about, files } = holding(FIXTURE).1.read("kept").unwrap();
    assert_eq!((about.agents, files[0].file.as_str()), (1, "policies/policy.yaml"));
    let seal = Seal::new(b"the-vault-key-of-the-stored-fixtures");
    let text = seal.open(&super::super::label(&about.policy_version), &files[0].sealed).unwrap();
    assert!(text.expose_secret().contains("${BOT_KEY}"));
}

#[test]
fn a_newer_format_is_refused_and_a_damaged_file_is_passed_over() {
    let newer = holding(&FIXTURE.replace(r#""format":1"#, r#""format":2"#));
    assert!(newer.1.list().unwrap_err().to_string().contains("upgrade Chaperone"));
    assert!(holding("{").1.list().unwrap().is_empty());
}
