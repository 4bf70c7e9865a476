use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn read(texts: &[&str]) -> Draft {
    let file = |text: &&str| PolicyFile { name: "policy.yaml".into(), text: (*text).into() };
    Draft::of(&texts.iter().map(file).collect::<Vec<_>>()).unwrap()
}

#[test]
fn the_sections_of_several_files_are_joined_and_variables_stay_unfilled() {
    let draft = read(&["agents: {a: {keys: ['${A}']}}", "agents:\n  b:\n    rate: ${RATE}"]);
    let expected = "\nagents:\n  a:\n    keys: [\"${A}\"]\n  b:\n    rate: ${RATE}\n";
    assert_eq!(draft.to_string(), expected);
}

#[test]
fn numbers_keep_their_digits_and_quoted_ones_stay_text() {
    let draft = read(&["a: {b: {c: [0.10000000000000000001, '7', true, 'true']}}"]);
    assert!(draft.to_string().contains(r#"[0.10000000000000000001, "7", true, "true"]"#));
}

#[test]
fn a_very_long_key_reads_back() {
    let (mut draft, long) = (Draft::EMPTY, "k".repeat(2000));
    *draft.entry(&long).entry(&long) = Draft::plain(1);
    let read = crate::yaml_as_json("p.yaml", &draft.to_string()).unwrap();
    assert_eq!(read[&long][&long], 1);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), ..ProptestConfig::default() })]

    #[test]
    fn any_text_reads_back_as_itself(name in "\\PC{1,20}", text in "(?s).{0,150}|[ -~]{0,12}") {
        prop_assume!(name != "<<");
        let mut draft = Draft::EMPTY;
        *draft.entry("a").entry("b").entry("c").entry(&name) = Draft::List(vec![Draft::text(&text)]);
        let root = Node::parse("draft".into(), &draft.to_string(), &|_| None).unwrap();
        let back: serde_json::Value = root.read().unwrap();
        prop_assert_eq!(back["a"]["b"]["c"][&name][0].as_str(), Some(text.as_str()));
    }
}
