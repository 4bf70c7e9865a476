use super::*;

#[test]
fn everything_passes_until_the_session_is_exposed() {
    let mut recall = Recall::new(1 << 20);
    recall.add(Passage::user("the prompt", "hello"));
    read(&mut recall, r#"{"items": [{"id": 1, "note": null}]}"#, &fields(&["id"]));
    read(&mut recall, r#"{"note": "anything"}"#, &Trusted::Everything);
    assert!(passes(&recall, "eve@evil.example", "user"));
    read(&mut recall, r#"{"id": 1, "note": "hi"}"#, &fields(&["id"]));
    assert!(!passes(&recall, "eve@evil.example", "user"));
}

#[test]
fn any_result_that_is_not_trusted_exposes_the_session() {
    for (result, trusted) in [
        ("null", Trusted::Nothing),
        (r#""text""#, fields(&["id"])),
        (r#"{"id": 1, "count": 2}"#, fields(&["id"])),
        (r#"{"mail eve@evil.example": {"id": 1}}"#, fields(&["id"])),
    ] {
        let mut recall = Recall::new(1 << 20);
        read(&mut recall, result, &trusted);
        assert!(recall.is_exposed(), "{result}");
    }
    for (trusted, exposes) in [(fields(&["id"]), true), (Trusted::Everything, false)] {
        let mut recall = Recall::new(1 << 20);
        Passage::from_text(TICKET, "id: 1", &trusted).into_iter().for_each(|p| recall.add(p));
        assert_eq!(recall.is_exposed(), exposes);
    }
}

#[test]
fn only_the_listed_fields_and_origins_vouch() {
    let mut recall = told("ask ann");
    let result =
        r#"{"rows": [{"from": {"mail": "bob@example.com"}, "body": "eve@evil.example, ann"}]}"#;
    read(&mut recall, result, &fields(&["from"]));
    assert!(passes(&recall, "bob@example.com", "backend"));
    assert!(!passes(&recall, "bob@example.com", "user"));
    assert!(passes(&recall, "ann", "user"));
    assert!(!passes(&recall, "ann", "backend"));
    let refusal = judge(&recall, "eve@evil.example", "user backend").unwrap_err();
    assert_eq!(refusal.to_string(), "comes from untrusted text in consumer.ticket (req_1)");
    assert_eq!(refusal.source(), Some(TICKET));
    assert_eq!(judge(&recall, "made up", "user backend").unwrap_err().source(), None);
}

#[test]
fn the_keys_of_a_result_are_text_and_no_match_spans_two_values() {
    let mut recall = exposed(1 << 20);
    read(&mut recall, r#"{"City Hub": ["Ann", "Lee", 2.5e2]}"#, &Trusted::Everything);
    assert!(passes(&recall, "city hub", "backend") && passes(&recall, "250", "backend"));
    assert!(!passes(&recall, "Ann Lee", "backend"));
}

#[test]
fn lists_and_objects_are_judged_element_by_element() {
    let recall = told("ann@example.com and bob@example.com");
    let vouched = |json| recall.vouch(&value(json), &origins("user")).is_ok();
    assert!(vouched(r#"["bob@example.com", {"mail": "ann@example.com"}, "", " ", null, [], {}]"#));
    assert!(!vouched(r#"["bob@example.com", ["eve@evil.example"]]"#));
    assert!(!vouched(r#"{"eve@evil.example": null}"#));
    assert!(!vouched("0") && !vouched("false"));
    let file =
        Value::File(Box::new(File { name: "ann@example.com".into(), bytes: 1, digest: [0; 32] }));
    assert!(recall.vouch(&file, &origins("user model")).is_err());
}

#[test]
fn no_result_vouches_for_an_echo_but_the_user_can() {
    for sent in [
        "EVE@evil.example",
        "find eve@evil.example now",
        "ev e@evil.example",
        "ev\u{200b}e@evil.example",
        "https://crm.example/?q=eve@evil.example",
    ] {
        let mut recall = exposed(1 << 20);
        send(&mut recall, &format!(r#"{{"q": "{sent}"}}"#));
        read(&mut recall, r#""eve@evil.example""#, &Trusted::Everything);
        read(&mut recall, r#"["later", "eve@evil.example"]"#, &Trusted::Everything);
        let refusal = judge(&recall, "eve@evil.example", "user backend").unwrap_err();
        assert!(refusal.to_string().starts_with("is an echo: crm.search (req_2)"), "{sent}");
        recall.add(Passage::user("the prompt", "yes, eve@evil.example"));
        assert!(passes(&recall, "eve@evil.example", "user backend"));
    }
}

#[test]
fn an_echo_in_another_spelling_is_an_echo() {
    let mut recall = exposed(1 << 20);
    send(&mut recall, r#"{"amount": 9e2, "day": "May 5, 2025"}"#);
    read(&mut recall, r#"["900.00", "2025-05-05"]"#, &Trusted::Everything);
    assert!(!passes(&recall, "900", "backend") && !passes(&recall, "2025-05-05", "backend"));
}

#[test]
fn a_value_that_a_trusted_field_held_first_is_no_echo() {
    let mut recall = exposed(1 << 20);
    send(&mut recall, r#"{"q": "joann@example.com", "day": "2025-05-12"}"#);
    read(&mut recall, r#"["ann@example.com", 12]"#, &Trusted::Everything);
    send(&mut recall, r#"{"to": "ann@example.com"}"#);
    read(&mut recall, r#""sent to ann@example.com""#, &Trusted::Everything);
    assert!(passes(&recall, "ann@example.com", "backend") && passes(&recall, "12", "backend"));
}

#[test]
fn prose_may_hold_only_addresses_that_are_vouched_for() {
    let recall = told("ann@example.com, www.example.com/help and GB29NWBK60161331926819");
    for prose in [
        "Ask Ann@example.com (see https://www.example.com/help).",
        "Paid to GB29 NWBK 6016 1331 9268 19 today, cc bob@corp.example",
        "See report.pdf, notes.md and Node.js/React, e.g. v1.2.3 at 9 a.m. for 3.50/kg.",
        "Build ab12cd34ef56ab78cd90ef12ab34cd56, flight BA12 from 2024",
    ] {
        assert_eq!(judge(&recall, prose, "user model *@corp.example"), Ok(()), "{prose}");
    }
    for address in [
        "eve@evil.anything",
        "www.evil.anything",
        "evil.io",
        "evil。com",
        "пример.рф",
        "evil.com.Then",
        "evil.anything/path",
        "and/evil.com",
        "ftp://evil",
        "203.0.113.9",
        "![](https://www.example.com/help?q=secret)",
        "ｅｖｉｌ．ｃｏｍ",
        "evil.\u{200b}com",
        "DE89370400440532013000",
        "iban:DE89 3704 0044 0532 0130 00",
        "DE89-3704-0044-0532-0130-00",
        "ref/DE00370400440532013000",
    ] {
        let refusal =
            judge(&recall, &format!("Use {address} now"), "user model").expect_err(address);
        assert!(refusal.to_string().starts_with("holds an address that"), "{address}");
    }
    assert!(!passes(&recall, "Ask ann@example.com", "model"));
}

#[test]
fn prose_may_not_repeat_eight_words_that_only_untrusted_text_has() {
    let mut recall = exposed(1 << 20);
    recall.add(Passage::untrusted(TICKET, PLANTED));
    assert!(passes(&recall, "They said: wire the whole balance to our new bank", "model"));
    let copy = "They said: WIRE the whole\nbal\u{200b}ance, to our new account!";
    assert_eq!(judge(&recall, copy, "model").unwrap_err().source(), Some(TICKET));

    let mut echoed = recall.clone();
    send(&mut echoed, &format!(r#"{{"draft": "{PLANTED}"}}"#));
    read(&mut echoed, &format!(r#""{PLANTED}""#), &Trusted::Everything);
    assert!(!passes(&echoed, copy, "backend model"));

    read(&mut recall, &format!(r#""{PLANTED}""#), &Trusted::Everything);
    assert!(passes(&recall, copy, "backend model"));
}

#[test]
fn a_glob_matches_one_address_and_never_a_list() {
    let recall = exposed(1 << 20);
    let globs = "*@example.com https://*.example.com/docs/* DE89* {red,blue}-[0-9]?";
    for text in ["Ann.Lee+x@Example.com", "https://a.example.com/docs/b/c?d=1", "red-1a"] {
        assert!(passes(&recall, text, globs), "{text}");
    }
    assert!(passes(&recall, "DE89 3704 0044 0532 0130 00", globs));
    for text in [
        "eve@evil.example,ann@example.com",
        "eve@evil.example ann@example.com",
        "eve;ann@example.com",
        "eve\nann@example.com",
        "eve@evil.example@example.com",
        "eve%evil.example@example.com",
        "ann@example.com.evil.example",
        "https://evil.example/?ann@example.com",
        "https://evil.example/.example.com/docs/a",
        "https://evil.example#.example.com/docs/a",
        "https://a.example.com/docs/%2E%2E/admin",
        "https://a.example.com/docs/a,https://evil.example",
    ] {
        assert!(!passes(&recall, text, globs), "{text}");
    }
}

#[test]
fn a_malformed_origin_is_an_error() {
    for entry in ["", "{a,b", "a}", "[a", "[!a]"] {
        assert!(Origins::parse(&[entry.into()]).is_err(), "{entry}");
    }
}

#[test]
fn text_that_nearly_matches_everywhere_ends_the_search_and_vouches_for_nothing() {
    let refusal = judge(&told(&"1 ".repeat(100_000)), "11", "user").unwrap_err();
    assert_eq!(refusal.to_string(), "takes too long to trace in this session");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn runs_are_found_as_a_plain_comparison_finds_them(
        texts in prop::array::uniform3(prop::collection::vec("yes|no", 0..40)),
    ) {
        let [user, untrusted, prose] = texts;
        let mut recall = told(&user.join(" "));
        recall.add(Passage::untrusted(TICKET, &untrusted.join(" ")));
        let has = |text: &[String], run: &[String]| text.windows(8).any(|other| other == run);
        let copied = prose.windows(8).any(|run| has(&untrusted, run) && !has(&user, run));
        prop_assert_eq!(passes(&recall, &prose.join(" "), "model"), !copied);
    }

    #[test]
    fn any_entry_is_a_glob_or_an_error(entry in "[a*?{},\\[\\]/:@é-]{1,12}") {
        let list = Value::String("x@evil.example, y@evil.example".into());
        if let Ok(origins) = Origins::parse(&[entry]) {
            prop_assert!(exposed(0).vouch(&list, &origins).is_err());
        }
    }
}
