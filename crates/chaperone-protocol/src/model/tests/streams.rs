use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

#[test]
fn text_is_passed_on_while_a_call_is_held() {
    for api in [Api::ChatCompletions, Api::Responses, Api::Messages] {
        let all = stream_calling(api, "look");
        let relayed = streamed(api, &all[..3]);
        let out = String::from_utf8(relayed.out).unwrap();
        assert!(out.contains('é') && !out.contains("look"), "{out}");
        assert_eq!((relayed.end, relayed.asked), (Err(AnswerError::CutShort), json!([])));
    }
}

#[test]
fn an_allowed_call_is_released_byte_for_byte() {
    for api in [Api::Responses, Api::Messages, Api::GenerateContent] {
        let all = stream_calling(api, "look");
        assert_eq!(streamed(api, &all).out, events(&all));
    }
}

#[test]
fn a_stream_without_its_last_blank_line_is_complete_but_half_an_event_is_not() {
    let bytes = events(&[chunk(json!({"content": "a"}), Some("stop")), json!("[DONE]")]);
    let end =
        |cut| relay(Api::ChatCompletions, Framing::Events, &bytes[..bytes.len() - cut], 9).end;
    assert_eq!((end(1), end(2), end(4)), (Ok(()), Ok(()), Err(AnswerError::CutShort)));
}

#[test]
fn a_line_that_only_some_clients_read_is_refused_unless_it_is_an_error() {
    let bare =
        |json: Value| relay(Api::GenerateContent, Framing::Events, json.to_string().as_bytes(), 5);
    let call = bare(stream_calling(Api::GenerateContent, "pay").remove(1));
    assert!(call.end.is_err() && call.out.is_empty());
    assert_eq!(bare(json!({"error": {"code": 503}})).json()["error"]["code"], 503);
}

#[test]
fn what_is_held_has_a_bound() {
    let mut all = vec![fragment(0, Some("1"), Some("look"), "")];
    all.extend(vec![fragment(0, None, None, &"x".repeat(1000)); 100]);
    assert_eq!(streamed(Api::ChatCompletions, &all).end, Err(AnswerError::TooLong(1 << 16)));
}

#[test]
fn a_huge_id_is_not_copied_into_the_chunks_that_are_written_here() {
    for (id, copies) in [("i".repeat(10_000), 1), ("chatcmpl-1".into(), 2)] {
        let mut call = fragment(0, Some("1"), Some("look"), "{}");
        call["id"] = id.as_str().into();
        let relayed = streamed(Api::ChatCompletions, &[call, json!("[DONE]")]);
        let out = String::from_utf8(relayed.out).unwrap();
        assert!(out.contains("look") && out.matches(&id).count() == copies);
    }
}

#[test]
fn an_array_that_is_not_closed_or_not_an_array_is_broken() {
    let last = &stream_calling(Api::GenerateContent, "look")[1];
    for text in [format!("[{last}"), format!("[{last},]"), format!("[[{last}]]"), format!("{last}")]
    {
        assert!(relay(Api::GenerateContent, Framing::JsonArray, text.as_bytes(), 3).end.is_err());
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn the_verdict_is_the_same_on_every_api_under_any_framing_and_split(
        api in prop::sample::select(&GENERATING[..]),
        line_end in "\r|\n|\r\n",
        colon in "data: ?",
        piece in 1..40usize,
    ) {
        let plain = String::from_utf8(events(&stream_calling(api, "pay"))).unwrap();
        let framed = format!("\u{feff}: hi\n\n{plain}").replace('\n', &line_end).replace("data: ", &colon);
        let relayed = relay(api, Framing::Events, framed.as_bytes(), piece);
        prop_assert_eq!(relayed.end, Ok(()));
        prop_assert_eq!(relayed.asked, json!([["pay", {"to": "x"}]]));
        let out = String::from_utf8(relayed.out).unwrap();
        prop_assert!(out.contains('é') && out.contains(NOTICE) && !out.contains("\"pay\""), "{}", out);
    }

    #[test]
    fn an_array_arrives_whole_under_any_split(text in r#"[a{}\[\]",\\é]{0,12}"#, piece in 1..20usize) {
        let item = json!({"candidates": [{"content": {"parts": [{"text": text}]}, "finishReason": "STOP"}]});
        let array = format!("[{item:#}\r\n,\r\n{item}\n]\n");
        let relayed = relay(Api::GenerateContent, Framing::JsonArray, array.as_bytes(), piece);
        prop_assert_eq!((relayed.end, relayed.out), (Ok(()), array.into_bytes()));
    }

    #[test]
    fn no_order_of_events_lets_a_refused_call_through(
        api in prop::sample::select(&GENERATING[..]),
        picks in prop::collection::vec(any::<prop::sample::Index>(), 0..10),
    ) {
        let pool = [stream_calling(api, "pay"), stream_calling(api, "look")].concat();
        let all: Vec<_> = picks.iter().map(|pick| pick.get(&pool).clone()).collect();
        let out = String::from_utf8(streamed(api, &all).out).unwrap();
        prop_assert!(!out.contains("\"pay\""), "{}", out);
    }
}
