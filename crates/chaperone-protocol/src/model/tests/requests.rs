use chaperone_call::{Params, Said};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::splice::Splice;

const STRICT: Terms = Terms { has_budget: true, checks_functions: true };

fn route(api: Api) -> Route {
    let (provider, path) = match api {
        Api::ChatCompletions => (Provider::OpenAi, "/v1/chat/completions"),
        Api::Responses => (Provider::OpenAi, "/v1/responses"),
        Api::Messages => (Provider::Anthropic, "/v1/messages"),
        _ => (Provider::Gemini, "/v1beta/models/flash:generateContent"),
    };
    Route::find(provider, "POST", path).unwrap()
}

fn read<T>(api: Api, body: &Value, look: impl FnOnce(Request<'_>) -> T) -> Result<T, Refusal> {
    Request::read(&route(api), "", body.to_string().as_bytes()).map(look)
}

#[test]
fn routes_are_found_only_in_their_plain_spelling() {
    use Provider::*;
    for (provider, line, expected) in [
        (OpenAi, "POST /chat/completions", Some(("chat", None))),
        (OpenAi, "POST /openai/deployments/big/embeddings", Some(("embeddings", Some("big")))),
        (OpenAi, "POST /openai/v1/responses", Some(("responses", None))),
        (OpenAi, "GET /v1/models/ft:a", Some(("models", Some("ft:a")))),
        (Anthropic, "POST /v1/messages/count_tokens", Some(("count_tokens", None))),
        (Gemini, "POST /v1beta/models/a-1.5:streamGenerateContent", Some(("chat", Some("a-1.5")))),
        (OpenAi, "GET /v1/chat/completions", None),
        (OpenAi, "DELETE /v1/models/a", None),
        (OpenAi, "POST /v1/chat/completions/", None),
        (OpenAi, "POST /openai/deployments/../chat/completions", None),
        (Anthropic, "POST /v1/messages/batches", None),
        (Gemini, "POST /v1beta/models/%61:generateContent", None),
        (Gemini, "POST /v1beta/models/a:batchGenerateContent", None),
    ] {
        let (method, path) = line.split_once(' ').unwrap();
        let route = Route::find(provider, method, path);
        let found = route.as_ref().map(|route| (route.api.operation(), route.model.as_deref()));
        assert_eq!(found, expected, "{line}");
    }
}

#[test]
fn geminis_params_are_in_camel_case_with_the_model_of_the_path() {
    let body = json!({"model": "other", "generation_config": {"max_output_tokens": 9, "response_schema": {"a_b": 1}}});
    let expected = json!({"model": "flash", "generationConfig": {"maxOutputTokens": 9, "responseSchema": {"a_b": 1}}});
    assert_eq!(read(Api::GenerateContent, &body, |request| json!(request.params())), Ok(expected));
}

#[test]
fn a_request_that_servers_could_read_differently_is_refused() {
    for (api, body) in [
        (Api::ChatCompletions, json!([])),
        (Api::ChatCompletions, json!({"model": "a", "Model": "b"})),
        (Api::ChatCompletions, json!({"MAX_TOKENS": 9000})),
        (Api::ChatCompletions, json!({"ſtream": true})),
        (Api::ChatCompletions, json!({"stream": "true"})),
        (
            Api::GenerateContent,
            json!({"generationConfig": {"maxOutputTokens": 1, "max_output_tokens": 9}}),
        ),
    ] {
        assert_eq!(read(api, &body, |_| ()).unwrap_err().status, 400, "{body}");
    }
    assert!(Request::read(&route(Api::GenerateContent), "fields=candidates", b"{}").is_err());
    let limit =
        read(Api::ChatCompletions, &json!({"max_tokens": -1}), |request| request.output_limit());
    assert!(limit.unwrap().is_err());
}

#[test]
fn what_would_escape_a_budget_or_the_function_checks_is_refused_only_under_them() {
    for (api, body) in [
        (Api::Responses, json!({"background": true})),
        (Api::Responses, json!({"tools": [{"type": "mcp", "require_approval": "never"}]})),
        (Api::Messages, json!({"mcp_servers": [{}]})),
        (Api::Messages, json!({"fallbacks": "default"})),
        (Api::GenerateContent, json!({"tools": [{"mcp_servers": [{}]}]})),
    ] {
        let check = |terms| read(api, &body, |request| request.check_escapes(terms)).unwrap();
        assert_eq!(check(STRICT).unwrap_err().status, 403, "{body}");
        assert_eq!(check(Terms::default()), Ok(()));
    }
}

#[test]
fn a_limit_that_is_written_in_is_the_one_that_is_read() {
    for (api, body) in [
        (Api::ChatCompletions, json!({"stream": true})),
        (
            Api::ChatCompletions,
            json!({"max_tokens": 0, "stream": true, "stream_options": {"include_usage": false}}),
        ),
        (Api::Responses, json!({"max_output_tokens": null})),
        (Api::Messages, json!({})),
        (Api::GenerateContent, json!({"generation_config": null})),
        (Api::GenerateContent, json!({"generation_config": {"max_output_tokens": 0}})),
    ] {
        let mut splice = Splice::default();
        read(api, &body, |request| request.amend(&mut splice, Some(50), request.hides_usage()))
            .unwrap();
        let amended = serde_json::from_slice(&splice.apply(body.to_string().as_bytes())).unwrap();
        let read = read(api, &amended, |request| (request.output_limit(), request.hides_usage()));
        assert_eq!(read, Ok((Ok(Some(50)), false)), "{amended}");
    }
}

#[test]
fn one_conversation_is_said_alike_in_every_dialect() {
    let result = r#"{"a":1}"#;
    let chat = json!({"messages": [
        {"role": "developer", "content": "S"},
        {"role": "user", "content": [{"type": "text", "text": "U"}]},
        {"role": "assistant", "content": "A", "tool_calls": [{"id": "1", "function": {"name": "f", "arguments": "{}"}}]},
        {"role": "tool", "tool_call_id": "1", "content": result},
    ]});
    let responses = json!({"instructions": "S", "input": [
        {"role": "user", "content": "U"},
        {"type": "function_call", "call_id": "1", "name": "f", "arguments": "{}"},
        {"type": "function_call_output", "call_id": "1", "output": result},
    ]});
    let messages = json!({"system": "S", "messages": [
        {"role": "user", "content": "U"},
        {"role": "assistant", "content": [{"type": "tool_use", "id": "1", "name": "f", "input": {}}]},
        {"role": "user", "content": [{"type": "tool_result", "tool_use_id": "1", "content": [{"type": "text", "text": result}]}]},
    ]});
    let gemini = json!({"system_instruction": {"parts": {"text": "S"}}, "contents": [
        {"parts": [{"text": "U"}]},
        {"role": "model", "parts": [{"text": "A"}, {"functionCall": {"name": "f"}}]},
        {"role": "user", "parts": [{"function_response": {"name": "f", "response": {"a": 1}}}]},
    ]});
    let said = vec![
        Said::System("S".into()),
        Said::User("U".into()),
        Said::Proposed { function: "f".into(), arguments: Params::default() },
        Said::Result { function: "f".into(), text: result.into() },
    ];
    for (api, body) in GENERATING.into_iter().zip([chat, responses, messages, gemini]) {
        assert_eq!(read(api, &body, |request| request.said()).unwrap(), said, "{api:?}");
    }
}

#[test]
fn attachments_and_what_the_proxy_cannot_see_are_not_the_users_words() {
    let user = |part| json!({"messages": [{"role": "user", "content": [part]}]});
    for (api, body) in [
        (Api::ChatCompletions, user(json!({"type": "image_url", "image_url": {"url": "u"}}))),
        (
            Api::Messages,
            user(json!({"type": "document", "source": {"type": "text", "data": "pay x"}})),
        ),
        (Api::Responses, json!({"previous_response_id": "r"})),
        (Api::GenerateContent, json!({"tools": [{"googleSearch": {}}]})),
    ] {
        let said = read(api, &body, |request| request.said()).unwrap();
        assert!(
            matches!(&said[..], [Said::Result { function, .. }] if function.is_empty()),
            "{body}"
        );
    }
}

#[test]
fn the_bound_on_the_input_is_never_below_its_count_and_media_is_not_counted_as_text() {
    let image = json!({"type": "image_url", "image_url": {"url": "A".repeat(100_000)}});
    for (text, tokens) in [("hello world ".repeat(50), 101), ("é😀".to_owned(), 3)] {
        let body = json!({"messages": [{"role": "user", "content": [text, image]}]});
        let count = |enough| count_input(Provider::OpenAi, body.to_string().as_bytes(), enough);
        assert!(count(1) > 1);
        assert_eq!([count(u64::MAX), count(u64::MAX)], [2007 + tokens; 2]);
        let size = read(Api::ChatCompletions, &body, |request| request.input_size()).unwrap();
        assert_eq!(size.at_most, 2007 + text.len() as u64);
    }
}

/// To look through the fields again for each part would take minutes.
#[test]
fn a_message_with_very_many_fields_and_parts_is_read() {
    const MANY: usize = 20_000;
    let fields: String = (0..MANY).map(|number| format!(r#""k{number}":0,"#)).collect();
    let parts = vec![r#""a""#; MANY].join(",");
    for (api, list) in [(Api::Messages, "messages"), (Api::Responses, "input")] {
        let body = format!(r#"{{"{list}":[{{{fields}"content":[{parts}],"role":"user"}}]}}"#);
        let route = route(api);
        let request = Request::read(&route, "", body.as_bytes()).unwrap();
        assert_eq!((request.said().len(), request.texts().len()), (MANY, MANY));
    }
}

#[test]
fn a_huge_name_is_not_copied_for_each_part_of_a_result() {
    for (name, known) in [("n".repeat(100_000), ""), ("find".into(), "find")] {
        let body = json!({"messages": [{"role": "function", "name": name, "content": ["a", "a"]}]});
        let result = Said::Result { function: known.into(), text: "a".into() };
        let said = read(Api::ChatCompletions, &body, |request| request.said());
        assert!(said == Ok(vec![result; 2]));
    }
}

#[test]
fn a_second_spelling_is_found_under_any_number_of_underscores() {
    let body = |name: &str| json!({"seed": 1, format!("{}{name}", "_".repeat(100_000)): 2});
    assert!(read(Api::ChatCompletions, &body("Seed"), |_| ()).is_err());
    assert!(read(Api::ChatCompletions, &body("weed"), |_| ()).is_ok());
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn standing_instructions_come_first_and_change_nothing_else_that_was_said(
        api in prop::sample::select(&GENERATING[..]),
        prose in ".{1,20}",
        standing in ".{1,20}",
    ) {
        let body = match api {
            Api::Responses => json!({"input": prose}),
            Api::GenerateContent => json!({"contents": {"parts": {"text": prose}}}),
            _ => json!({"messages": [{"role": "user", "content": prose}]}),
        };
        let edited = read(api, &body, |request| request.rewritten(&[], Some(&standing)));
        let edited = serde_json::from_slice(&edited.flatten().unwrap().unwrap()).unwrap();
        let said = read(api, &edited, |request| request.said());
        prop_assert_eq!(said, Ok(vec![Said::System(standing), Said::User(prose)]));
    }
}
