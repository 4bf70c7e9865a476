use chaperone_policy::yaml_as_json;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::json;

use super::*;

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_text_reads_back_as_itself_and_a_remark_adds_nothing(
        text in r#"([a-z:#'"\\ \n\r{}\[\],*&!-]|\u{85}|\u{2028}|\u{ffff}|\u{e0041}|\PC){0,12}"#
    ) {
        let (scalar, remark) = (key(&text), remark(&text));
        let written = format!("a: [{scalar}]  # {remark}\nb:\n  {scalar}: 1\n");
        let read = yaml_as_json("file", &written).unwrap();
        prop_assert_eq!(read, json!({"a": [&text], "b": {&text: 1}}));
    }
}
