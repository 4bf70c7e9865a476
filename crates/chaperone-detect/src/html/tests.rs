use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

#[test]
fn what_a_person_would_not_see_is_taken_out() {
    for hidden in [
        "<script>if (a<b) x()</script>",
        "<!-- x -->",
        "<div hidden><b>x</b></div>",
        "<input type=HIDDEN value=x>",
        "<p style='color: red; DISPLAY : /* y */ none !important'>x</p>",
        "<span style='font-size:0'>x</span>",
        "<span style='position:absolute;left:-9999px'>x</span>",
        "<<!-- -->script>x</script>",
    ] {
        let stripped = strip(&format!("<div>é {hidden}b</div>"));
        assert_eq!(stripped, Ok(Some("<div>é b</div>".into())), "{hidden}");
    }
}

#[test]
fn text_without_any_of_it_is_left_alone() {
    for text in ["a < b", "Vec<String>", "<p style='font-size:0.9rem;opacity:.8;left:0'>x</p>"] {
        assert_eq!(strip(text), Ok(None), "{text}");
    }
}

#[test]
fn nesting_past_the_memory_limit_is_an_error() {
    assert_eq!(strip(&"<b>".repeat(200_000)), Err(HtmlError));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn what_is_kept_has_nothing_more_to_strip(
        text in "(<|>|<!--|-->|</?script>|</?svg>|<p hidden>|</p>|é| ){0,16}",
    ) {
        if let Ok(Some(kept)) = strip(&text) {
            prop_assert!(kept.len() < text.len());
            prop_assert_eq!(strip(&kept), Ok(None));
        }
    }
}
