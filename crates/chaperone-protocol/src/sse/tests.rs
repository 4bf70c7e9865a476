use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn read<'a>(pieces: impl IntoIterator<Item = &'a [u8]>) -> (Vec<Event>, Vec<u8>) {
    let mut reader = Reader::new(1 << 20);
    let mut events = Vec::new();
    for piece in pieces {
        reader.push(piece);
        while let Some(event) = reader.next_event().unwrap() {
            events.push(event);
        }
    }
    (events, reader.rest().to_vec())
}

fn data(events: &[Event]) -> Vec<&str> {
    events.iter().map(Event::data).filter(|data| !data.is_empty()).collect()
}

#[test]
fn every_legal_framing_is_read() {
    let stream =
        "\u{feff}data:a\r\r\n\n: ping\r\n\r\nevent: e\nid:7\ndata\ndata:  b\r\ndata: é\n\n";
    for size in 1..=stream.len() {
        let (events, rest) = read(stream.as_bytes().chunks(size));
        assert_eq!(data(&events), ["a", "\n b\né"]);
        let last = events.last().unwrap();
        assert_eq!((last.name(), last.id()), (Some("e"), Some("7")));
        assert!(rest.is_empty() && !events.iter().any(Event::has_unknown_field));
    }
}

#[test]
fn an_event_that_ends_in_a_cr_does_not_wait_for_more() {
    assert_eq!(data(&read([b"data: a\r\r".as_slice()]).0), ["a"]);
}

#[test]
fn an_event_that_was_cut_short_is_left_over() {
    let (events, rest) = read([b"data: a\n\ndata: b\n".as_slice()]);
    assert_eq!((data(&events), rest.as_slice()), (vec!["a"], b"data: b\n".as_slice()));
}

#[test]
fn a_line_outside_the_standard_is_noted() {
    assert!(read([b"{\"error\": 1}\n\n".as_slice()]).0[0].has_unknown_field());
}

#[test]
fn the_limit_is_on_each_event_whether_or_not_it_has_ended() {
    let mut reader = Reader::new(10);
    reader.push(&b"data: ab\n\n".repeat(3));
    assert_eq!(std::iter::from_fn(|| reader.next_event().unwrap()).count(), 3);
    for long in ["data: abc\n\n", "data: abcde"] {
        let mut reader = Reader::new(10);
        reader.push(long.as_bytes());
        assert_eq!(reader.next_event(), Err(SseError::TooLong(10)));
    }
}

#[test]
fn an_event_that_is_not_utf8_is_refused() {
    let mut reader = Reader::new(100);
    reader.push(b"data: \xff\n\n");
    assert_eq!(reader.next_event(), Err(SseError::NotUtf8));
}

/// The standard's algorithm, on a whole stream.
fn data_by_the_standard(stream: &str) -> Vec<String> {
    let stream = stream.replace("\r\n", "\n").replace('\r', "\n");
    let (mut found, mut lines) = (Vec::new(), Vec::new());
    for line in stream.split_inclusive('\n').filter_map(|line| line.strip_suffix('\n')) {
        match line.split_once(':').unwrap_or((line, "")) {
            _ if line.is_empty() => found.push(std::mem::take(&mut lines).join("\n")),
            ("data", value) => lines.push(value.strip_prefix(' ').unwrap_or(value)),
            _ => {}
        }
    }
    found.retain(|data| !data.is_empty());
    found
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn any_split_gives_the_standards_events_and_loses_no_byte(
        stream in "(data:|data|event:|id:|:| |é|😀|x|\r|\n|\r\n|\n\n){0,60}",
        size in 1..12usize,
    ) {
        let (events, rest) = read(stream.as_bytes().chunks(size));
        prop_assert_eq!(data(&events), data_by_the_standard(&stream));
        let relayed: Vec<u8> = events.iter().flat_map(Event::raw).chain(&rest).copied().collect();
        prop_assert_eq!(relayed, stream.as_bytes());
    }

    #[test]
    fn what_is_written_reads_back_as_one_event(name in "[a-z\r\n]{0,6}", text in "[a-z :é\n]{0,20}") {
        let mut out = Vec::new();
        write(&mut out, Some(&name), None, text.as_bytes());
        let (events, _) = read([out.as_slice()]);
        prop_assert_eq!(events.len(), 1);
        prop_assert_eq!(events[0].name().unwrap(), name.replace(['\r', '\n'], ""));
        prop_assert_eq!(events[0].data(), text);
    }
}
