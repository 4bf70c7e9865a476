use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use chaperone_call::json::Kind;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn text_of(written: &str) -> Option<String> {
    match File::blob(&Node { span: 0..0, kind: Kind::String(written.into()) }) {
        File::Text(_, text) => Some(text),
        File::Binary(_) => None,
    }
}

#[test]
fn what_is_not_base64_or_not_text_is_binary() {
    for written in ["aGk=aGk=", "a", "aG!k", "AAAA", "="] {
        assert_eq!(text_of(written), None, "{written}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_text_is_read_in_every_form_of_base64(text in "[ -~é😀]{1,40}", at in 0_usize..3) {
        let mut broken = File::encode(Charset::Utf16Le, &text);
        broken.insert_str(at, "\r\n");
        let plain = File::encode(Charset::Utf8, &text);
        for written in [plain, broken, BASE64_URL_SAFE_NO_PAD.encode(&text)] {
            prop_assert_eq!(text_of(&written), Some(text.clone()));
        }
    }
}
