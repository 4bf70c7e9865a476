use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

#[test]
fn an_escape_sequence_and_a_bidi_override_are_spelt_out() {
    assert_eq!(one_line("a\x1b[2J\u{202e}b\r\n\u{9b}"), r"a\u001b[2J\u202eb\u000d\u000a\u009b");
}

#[test]
fn text_in_any_script_is_left_alone() {
    assert_eq!(one_line("Zoë 支払い שלום"), "Zoë 支払い שלום");
}

#[test]
fn a_cell_cannot_forge_a_row() {
    let rows = [["a\nforged".to_owned(), "1".to_owned()]];
    assert_eq!(table(["ID", "N"], rows.into_iter()), "ID             N\na\\u000aforged  1");
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn escaped_json_hides_nothing_and_means_the_same(characters: Vec<char>) {
        let text: String = characters.into_iter().chain(['\u{e0041}']).collect();
        let shown = one_line(&serde_json::to_string(&text).unwrap());
        prop_assert!(!shown.contains(is_hidden));
        prop_assert_eq!(serde_json::from_str::<String>(&shown).unwrap(), text);
    }
}
