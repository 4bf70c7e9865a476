use chaperone_detect::private::Kind;
use chaperone_detect::redact::Redactor;
use http::header::CONTENT_TYPE;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const EVENTS: &str = "text/event-stream";
const LINES: &str = "application/x-ndjson";

fn redacted(media: &str, stream: &str, size: usize) -> Result<String, Unreadable> {
    let headers = HeaderMap::from_iter([(CONTENT_TYPE, media.parse().unwrap())]);
    let (mut cutter, mut out) = (Cutter::new(&headers, Size(200)), Vec::new());
    let mut redactor = Redactor::built_in([Kind::Email].into_iter().collect());
    for piece in stream.as_bytes().chunks(size).map(Some).chain([None]) {
        let mut batch = cutter.push(piece.unwrap_or_default(), piece.is_none())?;
        batch.texts.iter_mut().for_each(|text| redactor.redact(text));
        out.extend(batch.into_bytes());
    }
    Ok(String::from_utf8(out).unwrap())
}

#[test]
fn every_line_of_an_event_is_redacted_at_any_split() {
    let stream = ": a@example.org\n\nevent: e\rdata:{\"é\":\ndata: \"a\\u0040example.org\"}\n\ndata: a@example.org";
    let expected = ": REDACTED-EMAIL\n\nevent: e\ndata: {\"é\":\ndata: \"REDACTED-EMAIL\"}\n\ndata: REDACTED-EMAIL\n\n";
    for size in 1..stream.len() {
        assert_eq!(redacted(EVENTS, stream, size).unwrap(), expected);
    }
}

#[test]
fn a_line_or_an_event_past_the_limit_is_unreadable() {
    for media in [EVENTS, LINES] {
        assert_eq!(redacted(media, &"a".repeat(300), 50), Err(Unreadable::TooLong(Size(200))));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_clean_stream_keeps_its_bytes(stream in "(data:|id: 1|[:é \r\n]){0,30}", size in 1_usize..9) {
        for media in [EVENTS, LINES] {
            prop_assert_eq!(&redacted(media, &stream, size).unwrap(), &stream);
        }
    }
}
