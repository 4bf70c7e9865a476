use chaperone_call::json;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const CALL: &str = r#"{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"query",
    "arguments":{"place":{"region":"eu"},"rows":42,"dry":true},
    "_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28"}}}"#;
const SCHEMA: &str =
    r#"{"properties":{"place":{"properties":{"region":{"x-mcp-header":"Zone"}}}}}"#;

fn check(sent: &[(&'static str, &str)]) -> Result<(), Mismatch> {
    let mut headers = HeaderMap::new();
    for (name, value) in sent {
        headers.append(*name, value.parse().unwrap());
    }
    let message = Message::parse(CALL.as_bytes()).unwrap();
    check_headers(&headers, &message)?;
    ParamHeaders::of(&json::parse(SCHEMA.as_bytes()).unwrap()).check(&headers, &message)
}

#[test]
fn headers_that_mirror_the_body_pass() {
    let sent = [
        ("mcp-protocol-version", "2026-07-28"),
        ("mcp-method", "tools/call"),
        ("mcp-name", "=?base64?cXVlcnk=?="),
        ("mcp-param-zone", "eu"),
        ("mcp-param-rows", "42.0"),
        ("mcp-param-dry", "true"),
    ];
    assert_eq!(check(&sent), Ok(()));
}

#[test]
fn a_header_that_says_something_else_is_refused() {
    for sent in [
        ("mcp-protocol-version", "2025-11-25"),
        ("mcp-method", "tools/list"),
        ("mcp-name", "drop"),
        ("mcp-name", "=?base64?!?="),
        ("mcp-param-zone", "us"),
        ("mcp-param-rows", "42.5"),
        ("mcp-param-tenant", "other"),
    ] {
        assert!(check(&[sent]).is_err(), "{sent:?}");
    }
}

#[test]
fn a_repeated_header_is_refused() {
    assert_eq!(check(&[("mcp-name", "query"), ("mcp-name", "drop")]), Err(Mismatch("Mcp-Name")));
    assert!(check(&[("mcp-param-zone", "eu"), ("mcp-param-zone", "us")]).is_err());
}

#[test]
fn headers_under_one_name_share_it() {
    let schema = br#"{"properties":{"long":{"properties":{
        "a":{"x-mcp-header":"A"},"b":{"x-mcp-header":"B"}}}}}"#;
    let ParamHeaders(headers) = ParamHeaders::of(&json::parse(schema).unwrap());
    assert!(Arc::ptr_eq(&headers[0].1[0], &headers[1].1[0]));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), ..Default::default() })]

    #[test]
    fn any_text_comes_back_from_its_encoded_form(text in any::<String>()) {
        let header = format!("=?base64?{}?=", STANDARD.encode(&text));
        prop_assert_eq!(decode(header.as_bytes()), Some(Cow::Owned(text)));
    }
}
