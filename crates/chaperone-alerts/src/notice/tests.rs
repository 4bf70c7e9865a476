use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn notice(detail: &str) -> Notice {
    Notice::new("injection", Severity::Warning, Timestamp(0), "Title", detail)
}

#[test]
fn plain_words_and_figures_stay_as_they_are() {
    let text = "12.5% of 80 calls in 5m failed (high_risk): $1.50, it's 3/s.";
    assert_eq!(notice(text).detail, text);
}

#[test]
fn mentions_markup_and_links_are_broken() {
    let detail = notice("<!channel> @here *a* _b_ [c](https://evil.example)\r\nBcc: x").detail;
    assert_eq!(detail, "??channel? ?here ?a? ?b? ?c?(https: //evil(.)example)  Bcc: x");
}

#[test]
fn a_request_id_is_shown_whole_or_not_at_all() {
    let shown = |id| notice("").about(None, Some(id)).request_id;
    assert_eq!(shown("req_0a-1").as_deref(), Some("req_0a-1"));
    for id in ["<!here>", "evil.example/a", "_a_", &"a".repeat(65)] {
        assert_eq!(shown(id), None);
    }
}

#[test]
fn each_proxy_and_agent_has_a_key_of_its_own() {
    let key = |source, agent| notice("").about(Some(agent), None).key(source);
    assert_eq!(key("one", "bot"), key("one", "bot"));
    assert_ne!(key("one", "bot"), key("two", "bot"));
    assert_ne!(key("one", "bot"), key("one", "other"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn any_text_becomes_one_short_inert_line(text in "(?s)(.|[a-z.:/_]){0,900}") {
        let detail = notice(&text).detail;
        prop_assert!(detail.len() <= 3 * MAX_DETAIL_CHARS);
        prop_assert!(detail.bytes().all(|b| (b' '..=b'~').contains(&b)));
        prop_assert!(!detail.contains(['<', '>', '&', '@', '#', '*', '~', '`', '[', '\\', '|']));
        prop_assert!(!detail.contains(":/") && !detail.contains(" _"));
        let is_domain = |pair: &[u8]| pair[0] == b'.' && pair[1].is_ascii_alphabetic();
        prop_assert!(!detail.as_bytes().windows(2).any(is_domain));
    }
}
