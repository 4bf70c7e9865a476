use super::*;

fn tool_call(name: &str, arguments: &str) -> Value {
    json!({"id": name, "type": "function", "function": {"name": name, "arguments": arguments}})
}

fn choice(message: Value, finish_reason: &str) -> Value {
    json!({"message": message, "finish_reason": finish_reason})
}

#[test]
fn each_choice_keeps_its_allowed_calls_and_a_stop_reason_that_matches() {
    let (pay, look) = (tool_call("pay", "{}"), tool_call("look", ""));
    let answer = json!({"choices": [
        choice(json!({"content": null, "tool_calls": [pay, look]}), "tool_calls"),
        choice(json!({"content": "Paying.", "tool_calls": [pay]}), "tool_calls"),
        choice(json!({"function_call": pay["function"]}), "function_call"),
    ]});
    let expected = json!({"choices": [
        choice(json!({"content": NOTICE, "tool_calls": [look]}), "tool_calls"),
        choice(json!({"content": format!("Paying.\n{NOTICE}")}), "stop"),
        choice(json!({"content": NOTICE}), "stop"),
    ]});
    assert_eq!(whole(Api::ChatCompletions, &answer).json(), expected);
}

#[test]
fn a_call_without_exactly_one_reading_is_taken_out() {
    let calls = [("look", r#"{"a":1,"a":2}"#), ("look", r#"{"a":"#), ("look", "[]"), ("a b", "{}")];
    for (name, arguments) in calls {
        let message = json!({"tool_calls": [tool_call(name, arguments)]});
        let answer =
            whole(Api::ChatCompletions, &json!({"choices": [choice(message, "tool_calls")]}));
        assert_eq!(answer.json()["choices"][0]["finish_reason"], "stop", "{arguments}");
    }
}

#[test]
fn an_answer_in_which_a_call_could_hide_is_refused() {
    let message = json!({"tool_calls": tool_call("pay", "{}")});
    assert!(
        whole(Api::ChatCompletions, &json!({"choices": [choice(message, "stop")]})).end.is_err()
    );
    assert!(whole(Api::Messages, &json!([{"content": []}])).end.is_err());
}

#[test]
fn interleaved_fragments_are_joined_and_the_calls_left_are_numbered_from_zero() {
    let relayed = streamed(
        Api::ChatCompletions,
        &[
            fragment(0, Some("a"), Some("p"), ""),
            fragment(1, Some("b"), Some("look"), r#"{"q":"#),
            fragment(0, None, Some("ay"), "{}"),
            fragment(1, None, Some("look"), "1}"),
            chunk(json!({}), Some("tool_calls")),
        ],
    );
    let chunks = parsed(&relayed.out);
    let mut look = tool_call("look", r#"{"q":1}"#);
    (look["index"], look["id"]) = (json!(0), json!("b"));
    assert_eq!(chunks[4], chunk(json!({"tool_calls": [look], "content": NOTICE}), None));
    assert_eq!(chunks[5]["choices"][0]["finish_reason"], "tool_calls");
}

#[test]
fn calls_that_share_an_index_or_have_no_stop_reason_are_still_judged_apart() {
    let calls =
        [fragment(0, Some("a"), Some("look"), "{}"), fragment(0, Some("b"), Some("pay"), "{}")];
    let relayed = streamed(Api::ChatCompletions, &[&calls[..], &[json!("[DONE]")]].concat());
    assert_eq!((relayed.end, relayed.asked), (Ok(()), json!([["look", {}], ["pay", {}]])));
}

#[test]
fn a_refused_call_of_a_streamed_response_is_the_same_message_in_the_final_copy() {
    let all = parsed(&streamed(Api::Responses, &stream_calling(Api::Responses, "pay")).out);
    let numbers: Vec<_> =
        all.iter().map(|event| event["sequence_number"].as_u64().unwrap()).collect();
    assert_eq!(numbers, (4..12).collect::<Vec<_>>());
    assert_eq!(all[6]["item"]["content"][0]["text"], NOTICE);
    assert_eq!(all[7]["response"]["output"][1], all[6]["item"]);
}

#[test]
fn deltas_that_differ_from_the_finished_call_get_it_refused() {
    let mut all = stream_calling(Api::Responses, "look");
    all[3]["delta"] = json!(r#""y"}"#);
    let relayed = streamed(Api::Responses, &all);
    assert_eq!(relayed.asked, json!([["look", null]]));
    assert!(!String::from_utf8(relayed.out).unwrap().contains("function_call"));
}

#[test]
fn built_in_calls_are_judged_when_the_agent_is_to_run_them() {
    let output = json!([
        {"type": "shell_call", "action": {"commands": ["ls"]}},
        {"type": "shell_call", "action": {}, "environment": {"type": "container_reference"}},
        {"type": "apply_patch_call", "operation": {"path": "a"}},
        {"type": "custom_tool_call", "name": "sql", "namespace": "db", "input": "select 1"},
        {"type": "mcp_approval_request", "server_label": "bank", "name": "send", "arguments": "{}"},
        {"type": "web_search_call", "action": {}},
        {"type": "tool_search_call", "execution": "server"},
        {"type": "teleport_call", "id": "1", "to": "moon"},
    ]);
    let asked = json!([
        ["shell", {"commands": ["ls"]}],
        ["apply_patch", {"path": "a"}],
        ["db.sql", {"input": "select 1"}],
        ["bank.send", {}],
        ["teleport", {"to": "moon"}],
    ]);
    assert_eq!(whole(Api::Responses, &json!({"output": output})).asked, asked);
}

#[test]
fn a_message_ends_its_turn_once_it_has_no_call_left() {
    let block = |name| json!({"type": "tool_use", "name": name, "input": {}});
    let filtered = |content| {
        whole(Api::Messages, &json!({"content": content, "stop_reason": "tool_use"})).json()
    };
    let notice = json!({"type": "text", "text": NOTICE});
    assert_eq!(
        filtered(json!([block("pay")])),
        json!({"content": [notice], "stop_reason": "end_turn"})
    );
    assert_eq!(filtered(json!([block("pay"), block("look")]))["stop_reason"], "tool_use");
    let start = json!({"type": "message_start", "message": {"content": [block("pay")]}});
    assert_eq!(parsed(&streamed(Api::Messages, &[start]).out)[0]["message"]["content"][0], notice);
}

#[test]
fn a_call_that_the_output_limit_cut_is_refused() {
    let mut all = stream_calling(Api::Messages, "look");
    all.drain(3..5);
    let relayed = streamed(Api::Messages, &all);
    assert_eq!((relayed.end, relayed.asked), (Ok(()), json!([["look", null]])));
}

#[test]
fn the_signature_of_a_refused_gemini_call_goes_to_the_next_call() {
    let answer = |parts| json!({"candidates": [{"content": {"parts": parts}}]});
    let sent = answer(json!([
        {"function_call": {"name": "pay"}, "thoughtSignature": "c2ln"},
        {"functionCall": {"name": "look"}},
    ]));
    let left =
        json!([{"text": NOTICE}, {"functionCall": {"name": "look"}, "thoughtSignature": "c2ln"}]);
    assert_eq!(whole(Api::GenerateContent, &sent).json(), answer(left));
}
