use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::splice::quote;

fn ask(method: &str, params: &str) -> Result<Ask, RequestError> {
    let text = format!(r#"{{"jsonrpc":"2.0","id":1,"method":"{method}","params":{params}}}"#);
    Ask::read("tools", &Message::parse(text.as_bytes())?)
}

fn shown(call: &Call) -> String {
    format!("{} {}", call.operation, serde_json::to_string(&call.params).unwrap())
}

#[test]
fn a_tool_call_is_named_for_its_tool_and_has_its_arguments_as_params() {
    let params = r#"{"name":"pay","arguments":{"n":9007199254740993},"_meta":{"progressToken":4}}"#;
    let Ok(Ask::Tool(call)) = ask("tools/call", params) else { panic!() };
    assert_eq!(shown(&call), r#"tools.pay {"n":9007199254740993}"#);
    assert_eq!(call.unseen, None);
}

#[test]
fn an_approval_is_bound_to_the_params_that_no_rule_sees() {
    let Ok(Ask::Tool(call)) = ask("tools/call", r#"{"name":"pay","requestState":"s"}"#) else {
        panic!()
    };
    assert_eq!(call.unseen.unwrap(), r#""requestState""s""#);
}

#[test]
fn no_tool_can_take_the_name_of_another_operation() {
    for name in [READ_RESOURCE, SUBSCRIBE, GET_PROMPT, COMPLETE, "", "a b", "a\u{200b}"] {
        let params = format!(r#"{{"name":{}}}"#, quote(name));
        assert_eq!(ask("tools/call", &params).unwrap_err(), RequestError::ToolName, "{name}");
    }
}

#[test]
fn a_tool_call_without_an_id_is_not_passed_off_as_a_notification() {
    let text = br#"{"jsonrpc":"2.0","method":"tools/call","params":{"name":"pay"}}"#;
    let error = Ask::read("tools", &Message::parse(text).unwrap()).unwrap_err();
    assert_eq!(error, RequestError::UnknownMethod);
}

#[test]
fn a_second_spelling_of_a_param_is_refused() {
    let error = ask("tools/call", r#"{"name":"read","Name":"pay"}"#).unwrap_err();
    assert_eq!(error, MessageError::Spelling("name").into());
    let filter = r#"{"notifications":{"resource_subscriptions":["file:///a"]}}"#;
    assert!(matches!(ask("subscriptions/listen", filter), Err(RequestError::Message(_))));
}

#[test]
fn arguments_that_are_not_an_object_are_refused() {
    let error = ask("tools/call", r#"{"name":"pay","arguments":"{\"n\":1}"}"#).unwrap_err();
    assert_eq!(error, RequestError::Param("arguments"));
}

#[test]
fn guards_see_the_uri_of_a_resource_and_the_name_of_a_prompt() {
    let Ok(Ask::Call(read)) = ask("resources/read", r#"{"uri":"file:///a..b"}"#) else { panic!() };
    assert_eq!(shown(&read), r#"tools.resources/read {"uri":"file:///a..b"}"#);
    let Ok(Ask::Call(get)) = ask("prompts/get", r#"{"name":"hi"}"#) else { panic!() };
    assert_eq!(shown(&get), r#"tools.prompts/get {"name":"hi","arguments":{}}"#);
}

#[test]
fn a_uri_that_climbs_is_refused_in_any_spelling() {
    for uri in ["x://a/../b", "x://a/%2e%2E/b", "x://a/..%2fb", "x://a\\..\\b", "x://a/.\t./b"] {
        let params = format!(r#"{{"uri":{}}}"#, quote(uri));
        assert_eq!(ask("resources/read", &params).unwrap_err(), RequestError::Uri, "{uri}");
    }
}

#[test]
fn a_listen_is_one_call_for_each_resource() {
    let filter = r#"{"notifications":{"resourceSubscriptions":["x://a","x://b"]}}"#;
    let Ok(Ask::Listen(calls)) = ask("subscriptions/listen", filter) else { panic!() };
    assert_eq!(shown(&calls[1]), r#"tools.resources/subscribe {"uri":"x://b"}"#);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), ..Default::default() })]

    #[test]
    fn no_other_spelling_of_a_method_is_let_through(
        method in " ?[tT]ools[/.]{1,2}[cC]all[ /]?",
    ) {
        let known = ask(&method, r#"{"name":"pay"}"#).is_ok();
        prop_assert_eq!(known, method == "tools/call");
    }
}
