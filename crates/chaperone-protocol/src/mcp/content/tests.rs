use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn response(result: &str) -> String {
    format!(r#"{{"jsonrpc":"2.0","id":1,"result":{result}}}"#)
}

fn shown(text: &str) -> Vec<String> {
    let message = Message::parse(text.as_bytes()).unwrap();
    let raw = |node| str::from_utf8(message.raw(node)).unwrap();
    let show = |part| match part {
        Part::Output(node) => format!("output {}", raw(node)),
        Part::Other(node) => format!("other {}", raw(node)),
        Part::Instructions(node) => format!("instructions {}", raw(node)),
        Part::Media(_) | Part::Blob(_) => "binary".into(),
    };
    parts(&message).into_iter().map(show).collect()
}

fn questions(text: &str) -> Result<Vec<Question>, MessageError> {
    Question::all_in(&Message::parse(text.as_bytes()).unwrap())
}

#[test]
fn both_forms_of_a_result_are_output_and_the_protocols_words_are_nothing() {
    let result = r#"{"resultType":"complete","isError":false,"structuredContent":{"type":"x"},
        "content":[{"type":"text","text":"hi","annotations":{"audience":["user"],"priority":1}}]}"#;
    assert_eq!(shown(&response(result)), [r#"output {"type":"x"}"#, r#"output "hi""#]);
}

#[test]
fn a_failed_tool_has_no_output() {
    let result =
        r#"{"isError":true,"content":[{"type":"text","text":"no"}],"structuredContent":7}"#;
    assert_eq!(shown(&response(result)), [r#"other "no""#, "other 7"]);
}

#[test]
fn an_image_is_binary_but_prose_in_its_place_is_not() {
    let image = |data| response(&format!(r#"{{"content":[{{"type":"image","data":"{data}"}}]}}"#));
    assert_eq!(shown(&image("aGk=")), ["binary"]);
    assert_eq!(shown(&image("do this")), [r#"other "do this""#]);
}

#[test]
fn of_a_handshake_only_the_instructions_are_for_the_model() {
    let result = r#"{"protocolVersion":"2025-11-25","capabilities":{"experimental":{"a/b":{}}},
        "serverInfo":{"name":"s","websiteUrl":"https://s.example"},"instructions":"Be brief"}"#;
    assert_eq!(shown(&response(result)), [r#"instructions "Be brief""#]);
}

#[test]
fn bare_progress_says_nothing() {
    let progress = r#"{"jsonrpc":"2.0","method":"notifications/progress",
        "params":{"progressToken":"a","progress":1}}"#;
    assert!(shown(progress).is_empty());
}

#[test]
fn a_question_is_found_as_a_request_and_inside_a_result() {
    let request = r#"{"jsonrpc":"2.0","id":1,"method":"sampling/createMessage"}"#;
    assert_eq!(questions(request), Ok(vec![Question::Sampling]));
    let result =
        r#"{"inputRequests":{"a":{"method":"roots/list"},"b":{"method":"elicitation/create"}}}"#;
    assert_eq!(questions(&response(result)), Ok(vec![Question::Elicitation]));
    assert!(questions(&response(&result.replace("inputRequests", "input_requests"))).is_err());
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), ..Default::default() })]

    #[test]
    fn an_address_is_in_some_part_wherever_it_is_put(
        path in prop::collection::vec(
            (prop::sample::select(vec![
                "content", "text", "type", "data", "blob", "result", "_meta", "resource", "params",
                "structuredContent", "inputRequests", "mimeType", "isError", "new",
            ]), any::<bool>()),
            1..5,
        ),
    ) {
        let result = path.iter().fold(r#""a@b.example""#.to_owned(), |inner, (name, in_list)| {
            if *in_list { format!(r#"{{"{name}":[{inner}]}}"#) } else { format!(r#"{{"{name}":{inner}}}"#) }
        });
        prop_assert!(shown(&response(&result)).concat().contains("a@b.example"), "{result}");
    }
}
