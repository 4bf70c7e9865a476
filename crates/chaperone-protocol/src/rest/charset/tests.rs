use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

#[test]
fn utf16_is_text_only_with_its_mark() {
    let marked = Charset::Utf16Be.write("né 😀");
    assert_eq!(Charset::read(&marked), Some((Charset::Utf16Be, "né 😀".into())));
    assert_eq!(Charset::read(b"a\0b\0"), None);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn what_is_read_is_written_back_as_it_was(bytes in prop::collection::vec(1_u8..0xFE, 0..40)) {
        let (charset, text) = Charset::read(&bytes).unwrap();
        prop_assert_eq!(charset.write(&text), bytes.clone());
    }
}
