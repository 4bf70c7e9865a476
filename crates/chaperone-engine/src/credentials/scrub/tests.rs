use base64::Engine as _;
use base64::engine::general_purpose::{STANDARD, URL_SAFE};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const SECRET: &str = "sk-Live/9f+Qz==";

fn scrubber(value: &str) -> Scrubber {
    Scrubber::new(Arc::new(Spellings::of("", [value])))
}

fn scrubbed(value: &str, text: &str) -> String {
    String::from_utf8(scrubber(value).whole(text.as_bytes()).into_owned()).unwrap()
}

fn streamed(value: &str, text: &[u8], sizes: &[usize]) -> Vec<u8> {
    let (mut scrubber, mut out, mut rest) = (scrubber(value), Vec::new(), text);
    for size in sizes.iter().cycle() {
        let (part, after) = rest.split_at(rest.len().min(*size));
        out.extend_from_slice(&scrubber.push(part));
        rest = after;
        if rest.is_empty() {
            break;
        }
    }
    [out, scrubber.finish()].concat()
}

fn in_json(text: &str) -> String {
    let quoted = serde_json::to_string(text).unwrap();
    quoted.strip_prefix('"').unwrap().strip_suffix('"').unwrap().into()
}

#[test]
fn the_bare_token_is_masked_in_each_common_spelling() {
    for spelling in [
        SECRET,
        r"sk-Live\/9f+Qz==",
        r"sk-Live\\\/9f+Qz==",
        r"sk-Live/9f\u002BQz\u003d\u003d",
        r"\u0073k-Live/9f+Qz==",
        "sk-Live%2F9f%2BQz%3D%3D",
        "sk-Live/9f%2bQz%3d%3d",
        "sk-Live%252F9f%252BQz%253D%253D",
    ] {
        let clean = scrubbed(&format!("Bearer {SECRET}"), &format!("<Bearer {spelling}>"));
        assert_eq!(clean, format!("<Bearer {}>", "*".repeat(spelling.len())), "{spelling}");
    }
}

#[test]
fn base64_is_masked_at_every_offset_and_in_both_alphabets() {
    let secret = "key->>>???-0123456789";
    for before in ["", "a", "ab", "Bearer "] {
        for engine in [STANDARD, URL_SAFE] {
            let clean = scrubbed(secret, &engine.encode(format!("{before}{secret}!")));
            assert!(clean.matches('*').count() >= secret.len() * 4 / 3 - 1, "{clean}");
        }
    }
}

#[test]
fn the_password_inside_a_basic_credential_is_masked_and_the_name_is_not() {
    let value = format!("Basic {}", STANDARD.encode("accounting:correct-horse"));
    assert_eq!(scrubbed(&value, "accounting, correct-horse"), "accounting, *************");
}

#[test]
fn the_secret_is_found_in_utf_16_of_either_order() {
    for order in [u16::to_le_bytes, u16::to_be_bytes] {
        let text: Vec<_> = format!("<{SECRET}>").encode_utf16().flat_map(order).collect();
        assert!(scrubber(SECRET).finds(&text));
    }
}

#[test]
fn a_short_token_is_masked_only_together_with_its_scheme() {
    assert_eq!(scrubbed("Bearer local", "a local Bearer local"), "a local ************");
}

#[test]
fn only_a_tail_that_could_begin_the_secret_is_held_back() {
    let mut scrubber = scrubber(SECRET);
    assert!(matches!(scrubber.push(b"data: sk-Li\n\n"), Cow::Borrowed(b"data: sk-Li\n\n")));
    assert_eq!(&*scrubber.push(b"data: sk-Li"), b"data: ");
    assert_eq!(&*scrubber.push(b"on sk"), b"sk-Lion ");
    assert_eq!(scrubber.finish(), b"sk");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn any_secret_is_masked_in_any_spelling_at_any_split(
        secret in "[!-)+-~]{8,40}",
        spelling in 0..4_usize,
        around in ("[ -~]{0,20}", "[ -~]{0,20}"),
        sizes in prop::collection::vec(1..12_usize, 1..8),
    ) {
        let written = match spelling {
            0 => secret.clone(),
            1 => in_json(&secret),
            2 => in_json(&in_json(&secret)),
            _ => url::form_urlencoded::byte_serialize(secret.as_bytes()).collect(),
        };
        let [text, expected] = [written.clone(), "*".repeat(written.len())]
            .map(|middle| format!("{}\n{middle}\n{}", around.0, around.1));
        let clean = streamed(&secret, text.as_bytes(), &sizes);
        prop_assert_eq!(String::from_utf8(clean).unwrap(), expected);
    }

    #[test]
    fn the_split_never_changes_what_comes_out(
        secret in r"[a/%\\25]{8,10}",
        pieces in prop::collection::vec((0..12_usize, r"(a|\\|/|%|25|2f|u00|5c){0,3}"), 0..12),
        sizes in prop::collection::vec(1..9_usize, 1..8),
    ) {
        let text: String = pieces
            .iter()
            .flat_map(|(length, noise)| secret.chars().take(*length).chain(noise.chars()))
            .collect();
        let whole = scrubbed(&secret, &text);
        prop_assert!(whole.len() == text.len() && !whole.contains(&secret));
        prop_assert_eq!(streamed(&secret, text.as_bytes(), &sizes), whole.as_bytes());
    }

    #[test]
    fn an_answer_without_the_secret_keeps_its_bytes(
        text: Vec<u8>,
        sizes in prop::collection::vec(1..40_usize, 1..8),
    ) {
        prop_assert_eq!(streamed(SECRET, &text, &sizes), text);
    }
}
