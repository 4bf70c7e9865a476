use std::io::Read;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const CODINGS: [Coding; 4] = [Coding::Gzip, Coding::Deflate, Coding::Brotli, Coding::Zstd];
const LIMIT: Size = Size(1 << 16);

fn encode(coding: Coding, plain: &[u8]) -> Vec<u8> {
    let level = flate2::Compression::fast();
    let mut reader: Box<dyn Read> = match coding {
        Coding::Identity => Box::new(plain),
        Coding::Gzip => Box::new(flate2::read::GzEncoder::new(plain, level)),
        Coding::Deflate => Box::new(flate2::read::ZlibEncoder::new(plain, level)),
        Coding::Brotli => Box::new(brotli::CompressorReader::new(plain, 4096, 1, 16)),
        Coding::Zstd => Box::new(zstd::stream::read::Encoder::new(plain, 1).unwrap()),
    };
    let mut encoded = Vec::new();
    reader.read_to_end(&mut encoded).unwrap();
    encoded
}

#[test]
fn a_bomb_is_stopped_at_the_limit() {
    for coding in CODINGS {
        let bomb = encode(coding, &vec![b' '; 1 << 20]).into();
        assert_eq!(coding.decode(&bomb, LIMIT), Err(CodingError::TooLarge(LIMIT)), "{coding:?}");
    }
}

#[test]
fn a_stream_that_is_cut_short_or_goes_on_past_its_end_is_corrupt() {
    for coding in CODINGS {
        let whole = encode(coding, br#"{"amount": 5}"#);
        for body in [whole[..whole.len() - 1].to_vec(), [&whole[..], b"&amount=9"].concat()] {
            assert_eq!(coding.decode(&body.into(), LIMIT), Err(CodingError::Corrupt), "{coding:?}");
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(8), ..Default::default() })]

    #[test]
    fn a_stream_decodes_the_same_under_any_split(
        coding in prop::sample::select(CODINGS.to_vec()),
        plain in "[a-c ]{1,400}",
        size in 1usize..40,
    ) {
        let mut decoder = Decoder::new(coding, LIMIT).unwrap();
        let mut decoded = Vec::new();
        for piece in encode(coding, plain.as_bytes()).chunks(size) {
            decoded.extend(decoder.push(piece).unwrap());
        }
        decoded.extend(decoder.finish().unwrap());
        prop_assert_eq!(decoded, plain.into_bytes());
    }
}
