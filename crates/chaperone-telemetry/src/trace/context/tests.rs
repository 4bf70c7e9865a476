use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const VALID: &str = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01";

#[test]
fn what_the_standard_forbids_is_not_continued() {
    assert!(Context::parse(VALID).is_some());
    for header in [
        VALID.to_uppercase(),
        VALID.replacen("00", "ff", 1),
        VALID.replace("4bf92f3577b34da6a3ce929d0e0e4736", &"0".repeat(32)),
        VALID.replace("00f067aa0ba902b7", &"0".repeat(16)),
        VALID.replace("4bf9", "4bf"),
        format!("{VALID}-more"),
    ] {
        assert_eq!(Context::parse(&header), None, "{header}");
    }
}

#[test]
fn a_later_version_may_have_more_fields() {
    let later = format!("{}-more", VALID.replacen("00", "01", 1));
    assert_eq!(Context::parse(&later), Context::parse(VALID));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_context_is_read_as_it_was_written(trace_id in 1u128.., span in 1u64.., is_sampled: bool) {
        let context = Context { trace_id, span_id: SpanId(span.try_into().unwrap()), is_sampled };
        prop_assert_eq!(Context::parse(&context.to_string()), Some(context));
    }

    #[test]
    fn a_header_with_a_stray_character_is_not_continued(at in 1..VALID.len(), stray in "\\PC") {
        let mut header = VALID.to_owned();
        header.insert_str(at, &stray);
        prop_assert_eq!(Context::parse(&header), None);
    }
}
