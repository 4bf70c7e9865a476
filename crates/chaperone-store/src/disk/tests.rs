use std::fs;
use std::os::unix::fs::PermissionsExt;

use super::*;

#[test]
fn a_file_is_created_once_and_replaced_whole_with_no_draft_left() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("file");
    assert!(create(&path, b"first").unwrap());
    assert!(!create(&path, b"second").unwrap());
    assert_eq!(fs::read(&path).unwrap(), b"first");
    replace(&path, b"3").unwrap();
    assert_eq!(fs::read(&path).unwrap(), b"3");
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn nobody_but_the_owner_can_read_what_is_made() {
    let root = tempfile::tempdir().unwrap();
    let folder = root.path().join("outer/inner");
    create_folder(&folder).unwrap();
    let [created, replaced, appended] = ["a", "b", "c"].map(|name| folder.join(name));
    create(&created, b"").unwrap();
    replace(&replaced, b"").unwrap();
    append_to(&appended).unwrap();
    for path in [root.path().join("outer"), folder, created, replaced, appended] {
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o077, 0, "{path:?}");
    }
}
