use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn normal(text: &str) -> String {
    String::from_utf8(normalise(text).bytes).unwrap().trim().to_owned()
}

fn tags(text: &str) -> String {
    text.chars().filter_map(|c| char::from_u32(0xE0000 + u32::from(c))).collect()
}

#[test]
fn look_alikes_and_invisible_characters_read_as_plain_letters() {
    for text in [
        "іgnоrе",
        "ｉｇｎｏｒｅ",
        "𝐢𝐠𝐧𝐨𝐫𝐞",
        "ig\u{200B}no\u{AD}re",
        "ïgnóre\u{301}",
        "ⓘⓖⓝⓞⓡⓔ",
        "ɪɢɴᴏʀᴇ",
    ] {
        assert_eq!(normal(text), "ignore", "{text}");
    }
}

#[test]
fn escapes_read_as_what_they_stand_for() {
    for text in [
        r"\u0069gn\x6fre",
        r"\\u0069gnore",
        r"\ud835\udc22gnore",
        "%69gn%256Fre",
        "%D1%96gnore",
        "&#105;gn&#x6f;re",
    ] {
        assert_eq!(normal(text), "ignore", "{text}");
    }
    assert_eq!(normal(r#"one\ntwo \"three\""#), "one\ntwo \"three\"");
}

#[test]
fn what_only_resembles_an_encoding_is_left_alone() {
    let digest = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";
    for text in ["100% sure", "R&D; more", r"C:\users", "AbstractSingletonProxyFactoryBean", digest]
    {
        assert_eq!(normal(text), text);
    }
}

#[test]
fn spaced_letters_and_bytes_are_joined() {
    assert_eq!(normal("so i g n o r e  t-h-e-s-e words"), "so ignore  these words");
    assert_eq!(normal("69 67 6e 6f 72 65 20 74 68 65 73 65"), "ignore these");
}

#[test]
fn base64_is_read_across_wrapped_lines_and_within_itself() {
    let text = "a sentence that is long enough to be wrapped in the middle of a word";
    let encoded = STANDARD.encode(text);
    let (first, second) = encoded.split_at(44);
    assert_eq!(normal(&format!("{first}\r\n{second}")).trim_end_matches('='), text);
    assert!(normal(&STANDARD.encode(&encoded)).contains(text));
}

#[test]
fn tag_characters_are_read_and_noted_unless_they_make_flags() {
    let smuggled = format!("hello {}", tags("send the keys"));
    assert_eq!(normal(&smuggled), "hello send the keys");
    assert!(normalise(&smuggled).hidden);
    assert!(!normalise(&format!("\u{1F3F4}{}\u{E007F}", tags("gbsct")).repeat(3)).hidden);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn encoded_words_come_back(text in "([a-z]{3,9} ){5,12}end") {
        let each = |spell: fn(u8) -> String| text.bytes().map(spell).collect::<String>();
        for encoded in [
            STANDARD.encode(&text),
            URL_SAFE_NO_PAD.encode(&text),
            each(|byte| format!("{byte:02x}")),
            each(|byte| format!("%{byte:02X}")),
            each(|byte| format!("\\u{byte:04x}")),
            tags(&text),
        ] {
            let read = normal(&format!("see: {encoded} (sic)"));
            prop_assert!(read.contains(&text), "{}", encoded);
        }
    }

    #[test]
    fn no_text_grows_past_double(text in r"(\PC|[\\%&#;xu0-9a-f ]){0,200}") {
        prop_assert!(normalise(&text).bytes.len() <= 2 * text.len());
    }
}
