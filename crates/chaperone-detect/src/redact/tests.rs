use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn numbered(text: &str) -> (String, Placeholders) {
    let mut redactor = Redactor::built_in([Kind::Email].into_iter().collect());
    redactor.placeholders = Some(Placeholders::default());
    (redactor.prose(text), redactor.placeholders.unwrap())
}

#[test]
fn a_field_is_read_with_its_name_and_a_timestamp_is_left_alone() {
    let mut document =
        Document::text(r#"{"ssn":"536904399","at":1748503543012,"n":4111111111111111}"#);
    let mut redactor = Redactor::built_in(Kind::ALL.into_iter().collect());
    redactor.redact(&mut document);
    let expected = r#"{"ssn":"REDACTED-SSN","at":1748503543012,"n":"REDACTED-CREDIT_CARD"}"#;
    assert_eq!(document.as_str(), expected);
    assert_eq!(redactor.counts, Counts::from([(Kind::Ssn, 1), (Kind::CreditCard, 1)]));
}

#[test]
fn one_value_has_one_number_and_an_unknown_number_stays() {
    let (text, placeholders) = numbered("a@example.org, b@example.org, a@example.org");
    assert_eq!(text, "REDACTED-EMAIL-1, REDACTED-EMAIL-2, REDACTED-EMAIL-1");
    let restored = placeholders.restore("REDACTED-EMAIL-2 REDACTED-EMAIL-21", false);
    assert_eq!(restored, "b@example.org REDACTED-EMAIL-21");
}

#[test]
fn a_digit_after_a_value_does_not_change_the_number_of_its_mark() {
    let (text, placeholders) = numbered("Ask a@example.org7 now");
    assert_eq!(text, "Ask REDACTED-EMAIL-1 now");
    assert_eq!(placeholders.restore(&text, false), "Ask a@example.org7 now");
}

#[test]
fn a_value_is_escaped_on_its_way_back_into_json() {
    let mut placeholders = Placeholders::default();
    let mark = placeholders.mark(Kind::Secret, "a\n\"b");
    assert_eq!(placeholders.restore(&mark, true), r#"a\n\"b"#);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_stream_is_restored_alike_at_any_split(
        text in "(REDACTED-EMAIL-1|REDACTED-|RE|EMAIL|[-12 é]){0,12}",
        size in 1_usize..9,
    ) {
        let (_, placeholders) = numbered("a@example.org b@example.org");
        let (mut held, mut restored) = (String::new(), String::new());
        for piece in text.chars().collect::<Vec<_>>().chunks(size) {
            held.extend(piece);
            let ready = placeholders.settled(&held);
            restored += &placeholders.restore(held.drain(..ready).as_str(), false);
        }
        restored += &placeholders.restore(&held, false);
        prop_assert_eq!(restored, placeholders.restore(&text, false));
    }
}
