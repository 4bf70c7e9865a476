use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn role(fields: &str) -> Result<Role, MessageError> {
    Message::parse(format!(r#"{{"jsonrpc":"2.0",{fields}}}"#).as_bytes()).map(|m| m.role)
}

fn key(id: &str) -> String {
    Id::read(&json::parse(id.as_bytes()).unwrap()).unwrap().key
}

#[test]
fn each_of_the_four_roles_is_told_apart() {
    assert_eq!(role(r#""id":1,"method":"ping""#), Ok(Role::Request));
    assert_eq!(role(r#""method":"notifications/initialized""#), Ok(Role::Notification));
    assert_eq!(role(r#""id":"a","result":{}"#), Ok(Role::Result));
    assert_eq!(role(r#""id":null,"error":{"code":-32700}"#), Ok(Role::Error));
}

#[test]
fn a_message_that_is_two_things_at_once_is_refused() {
    for fields in [
        r#""id":1,"method":"tools/call","result":{}"#,
        r#""id":1,"result":{},"error":{}"#,
        r#""id":1,"method":"tools/call","params":["send_mail"]"#,
        r#""id":1,"method":["tools/call"]"#,
        r#""result":{}"#,
    ] {
        assert_eq!(role(fields), Err(MessageError::Shape), "{fields}");
    }
}

#[test]
fn a_batch_is_refused() {
    let batch = br#"[{"jsonrpc":"2.0","id":1,"method":"ping"}]"#;
    assert_eq!(Message::parse(batch).unwrap_err(), MessageError::Batch);
}

#[test]
fn a_field_in_another_case_is_refused() {
    let error = role(r#""id":1,"method":"ping","Method":"tools/call""#);
    assert_eq!(error, Err(MessageError::Spelling("method")));
    let long_s = role(r#""id":1,"method":"tools/call","paramſ":{}"#);
    assert_eq!(long_s, Err(MessageError::Spelling("params")));
}

#[test]
fn an_id_is_a_short_string_or_an_integer() {
    for id in ["null", "1.5", "1e3", "true", "[1]", &quote(&"x".repeat(300))] {
        assert_eq!(role(&format!(r#""id":{id},"method":"ping""#)), Err(MessageError::Id), "{id}");
    }
}

#[test]
fn ids_that_a_server_could_confuse_share_a_key() {
    assert_eq!(key("1"), key(r#""1""#));
    assert_eq!(key("0"), key("-0"));
    assert_eq!(key("9007199254740993"), key("9007199254740992"));
    assert_ne!(key("1"), key("2"));
    assert_ne!(key(r#""1e3""#), key("1000"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), ..Default::default() })]

    #[test]
    fn what_is_accepted_has_one_role_and_an_id_that_can_be_written_back(
        fields in prop::collection::btree_map(
            prop::sample::select(vec!["id", "method", "params", "result", "error"]),
            prop::sample::select(vec!["null", "7", r#""a\"b""#, "{}", "[]"]),
            1..5,
        ),
    ) {
        let fields: Vec<_> = fields.iter().map(|(name, json)| format!(r#""{name}":{json}"#)).collect();
        let text = format!(r#"{{"jsonrpc":"2.0",{}}}"#, fields.join(","));
        if let Ok(message) = Message::parse(text.as_bytes()) {
            let parts = ["method", "result", "error"].map(|name| present(&message.root, name));
            prop_assert_eq!(parts.iter().flatten().count(), 1);
            let written = present(&message.root, "id").map(|id| message.raw(id));
            prop_assert_eq!(message.id.as_ref().map(|id| id.json().as_bytes()), written);
        }
    }
}
