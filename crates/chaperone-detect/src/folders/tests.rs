use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn inside(path: &str, folder: &str) -> bool {
    within(path, &[folder.parse().unwrap()])
}

#[test]
fn a_path_that_resolves_below_the_folder_is_within_it() {
    for path in [
        "/data",
        "/data/",
        "/data/a/../b",
        "/data//a/./b.txt",
        "/data/..hidden",
        "/data/100% done #2.txt",
        "/data/a%20b",
        "/data/a\\b",
        "/data/résumé ½.pdf",
    ] {
        assert!(inside(path, "/data/"), "{path}");
    }
}

#[test]
fn a_path_that_any_reading_takes_outside_is_refused() {
    for path in [
        "",
        "/database",
        "/Data/a",
        "data/a",
        "/data/../etc",
        "/data/..\\etc",
        "/data/a\\b/../../etc",
        "/data\\a",
        "/data/%2e%2e/etc",
        "/data/%252e%252e%252fetc",
        "/data/a%2fb/../../etc",
        "/data/%c0%ae%c0%ae/etc",
        "/data/%u002e%u002e/etc",
        "/data/．．/etc",
        "/data/..;/etc",
        "/data/.. /etc",
        "/data/....//etc",
        "/etc/passwd\0/../../data/a",
        "/etc/passwd%00/../../data/a",
        "/etc/passwd#/../../data/a",
        "//data/a",
        "file:///data/a",
    ] {
        assert!(!inside(path, "/data"), "{path}");
    }
}

#[test]
fn a_relative_folder_holds_only_relative_paths() {
    assert!(inside("./reports/a.csv", "reports"));
    assert!(inside("a.csv", "."));
    for path in ["/a", "\\a", "../a", "~/a", "~root", "$HOME/a", "C:\\a", "C:a", "file:a", " /a"] {
        assert!(!inside(path, "."), "{path}");
    }
}

#[test]
fn a_folder_on_a_drive_is_read_as_windows_would() {
    assert!(inside("c:/DATA\\a.txt", "C:\\data"));
    assert!(!inside("D:\\data\\a.txt", "C:\\data"));
    assert!(!inside("C:\\data\\..\\a.txt", "C:\\data"));
}

#[test]
fn a_folder_with_no_fixed_meaning_is_an_error() {
    for text in ["", "~/data", "../data", "/data/*", "s3://bucket"] {
        assert!(text.parse::<Folder>().is_err(), "{text}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(13), ..Default::default() })]

    #[test]
    fn a_path_is_within_exactly_when_it_never_climbs_out(
        steps in prop::collection::vec(prop::sample::select(vec!["a", "b.c", ".", ".."]), 0..8),
    ) {
        let mut depth = 0;
        let stays = steps.iter().all(|step| {
            depth += match *step { ".." => -1, "." => 0, _ => 1 };
            depth >= 0
        });
        let path = format!("/srv/data/{}", steps.join("/"));
        prop_assert_eq!(inside(&path, "/srv/data"), stays);
        prop_assert_eq!(inside(&path.replace('.', "%2E"), "/srv/data"), stays);
    }
}
