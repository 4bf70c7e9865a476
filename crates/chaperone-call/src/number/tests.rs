use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn decimal(text: &str) -> Option<String> {
    Number::from_json(text).decimal().map(|d| d.to_string())
}

#[test]
fn every_json_spelling_of_a_number_has_one_exact_value() {
    for text in ["500", "500.000", "5e2", "5E+2", "50000e-2", "0.5e3"] {
        assert_eq!(decimal(text).as_deref(), Some("500"), "{text}");
    }
    assert_eq!(decimal("-0.0").as_deref(), Some("0"));
    assert_eq!(decimal("9007199254740993").as_deref(), Some("9007199254740993"));
}

#[test]
fn a_number_that_would_be_rounded_has_no_value() {
    for text in ["500.00000000000000000000000000001", "1e29", "1e-29", "1e999999999999"] {
        assert_eq!(decimal(text), None, "{text}");
    }
}

#[test]
fn text_that_backends_read_differently_is_not_a_number() {
    for text in ["", "-", "1e3", "0x10", "010", "+1", "1_000", " 1", "1.", ".5", "NaN", "١"] {
        assert_eq!(Number::from_text(text), None, "{text:?}");
    }
}

#[test]
fn a_float_is_given_only_when_it_loses_nothing() {
    assert_eq!(Number::from_json("0.1").exact_f64(), Some(0.1));
    assert_eq!(Number::from_json("1000.0000000000000001").exact_f64(), None);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn plain_and_scientific_spellings_agree(units: i64, scale in 0u32..20) {
        let expected = Decimal::new(units, scale);
        let plain = Number::from_text(&expected.to_string()).unwrap();
        prop_assert_eq!(plain.decimal(), Some(expected));
        prop_assert_eq!(Number::from_json(&format!("{units}e-{scale}")).decimal(), Some(expected));
    }
}
