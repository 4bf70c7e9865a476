use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::Listing;

fn shown(text: &str) -> Vec<String> {
    Listing::of("policy.yaml".into(), text).lines
}

#[test]
fn rules_and_variables_stay_as_they_are_written() {
    let text = "operations:\n  api.é:\n    guards: {key: {pattern: '^#\\d+'}}\n\n\
                agents:\n  token:\n    keys: [\"${BOT_KEY}\", \"${OLD_KEY:-}\"]\n    rate: 3/1m\n";
    assert_eq!(shown(text), text.lines().collect::<Vec<_>>());
}

proptest! {
    #![proptest_config(Config { cases: 16, rng_seed: RngSeed::Fixed(6), ..Config::default() })]

    #[test]
    fn a_secret_is_hidden_however_it_is_written_and_lines_keep_their_numbers(word in "zq[a-z]{6}") {
        for form in [
            "    keys: [@]",
            "    keys:\n      - \"@\"  # was @",
            "    keys:\n      - |\n        @",
            "    keys:\n      - >- # @\n        @\n        @",
            "    keys: [\"a\n      @\"]",
            "    keys: [{key: '@', expires: 2030-01-01}]",
            "    keys: [\"${BOT_KEY:-@}\"]",
            "    \"keys\": [!!str @]",
            "    # keys: [@]",
            "    owner: &shared @\n    keys: [*shared]",
            "    certificates: &shared [@]\n    keys: *shared",
            "    <<: {keys: [@]}",
            "    webhook: {url: 'https://hooks.example.com/@', secret: @}",
            "    owner: chp_@",
        ] {
            let text = format!("agents:\n  bot:\n{}\n    rate: 3/1m\n", form.replace('@', &word));
            let lines = shown(&text);
            prop_assert!(!lines.concat().contains(&word), "{lines:?}");
            prop_assert_eq!(lines.len(), text.lines().count(), "{:?}", lines);
            prop_assert_eq!(lines.last().unwrap(), "    rate: 3/1m");
        }
    }
}
