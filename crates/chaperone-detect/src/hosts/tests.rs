use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn allowed(value: &str) -> bool {
    let hosts = ["example.com", "*.corp.example", "bücher.example", "10.0.0.8:8443", "::1"];
    allows(value, &hosts.map(|host| host.parse().unwrap()))
}

#[test]
fn a_listed_host_passes_in_any_plain_spelling() {
    for value in [
        "https://example.com",
        "HTTPS://EXAMPLE.com.:8080/a@b?to=c@d.example#e",
        "https://user:pass@example.com/",
        "https://example.com/map?ids=1,2,three&at=59.9,10.7",
        "wss://a.b.corp.example/feed",
        "https://xn--bcher-kva.example/",
        "https://BÜCHER.example/",
        "https://10.0.0.8:8443/",
        "http://[0:0::1]:9/",
        "example.com",
        "example.com:8080/path",
        "jo+tag@Example.COM",
        "Jo O'Neil <jo@example.com>",
        "\"Doe, Jo\" <jo@example.com>, al@mail.corp.example; bo@example.com",
        "mailto:jo@example.com?cc=al%40example.com&subject=Hi%20there",
    ] {
        assert!(allowed(value), "{value}");
    }
}

#[test]
fn a_url_that_any_parser_takes_elsewhere_fails() {
    for value in [
        "",
        "https://example.com.evil.test",
        "https://evilexample.com",
        "https://sub.example.com",
        "https://corp.example",
        "https://evilcorp.example",
        "https://.corp.example",
        "https://exаmple.com",
        "https://example.com@evil.test",
        "https://a@evil.test@example.com",
        "https://example.com\\@evil.test",
        "https://evil.test\\.corp.example",
        "https://evil.test#@example.com",
        "https://example.com#@evil.test",
        "https://evil.test%2f.corp.example",
        "https://evil.test;.corp.example",
        "https://exam\tple.com",
        "https://example.com/\r\nHost: evil.test",
        "https://example.com/ https://evil.test",
        "https://example.com/,https://evil.test",
        "https://example.com/\",https://evil.test",
        "https://example.com/,evil.test",
        "https://example.com:80:90",
        "https://example.com:99999",
        "https:///example.com",
        "https:example.com",
        "//example.com",
        "file://example.com/etc/passwd",
        "javascript://example.com/%0aalert(1)",
        "gopher://example.com/",
        "https://10.0.0.8/",
        "https://10.0.0.010:8443/",
        "https://167772168:8443/",
    ] {
        assert!(!allowed(value), "{value}");
    }
}

#[test]
fn an_address_that_any_mailer_takes_elsewhere_fails() {
    for value in [
        "jo@evil.test",
        "jo@example.com, al@evil.test",
        "jo@example.com;al@evil.test",
        "al@evil.test jo@example.com",
        "jo@example.com\r\nBcc: al@evil.test",
        "jo@example.com <al@evil.test>",
        "al@evil.test <jo@example.com>",
        "\"al@evil.test\"@example.com",
        "al%evil.test@example.com",
        "evil.test!al@example.com",
        "=?utf-8?q?al=40evil.test=3e?=@example.com",
        "evil.test/@example.com",
        "jo@example.com(@evil.test)",
        "mailto:jo@example.com?bcc=al@evil.test",
        "mailto:jo@example.com?%63c=al@evil.test",
        "mailto:jo@example.com%2Cal@evil.test",
        "mailto:jo@example.com?subject=a%0D%0ABcc:al@evil.test",
    ] {
        assert!(!allowed(value), "{value}");
    }
}

#[test]
fn a_pattern_is_a_host_and_nothing_more() {
    for text in ["", "*", "*.", "a.*.com", "https://a.com", "a.com/x", "*.10.0.0.1", "@a.com"] {
        assert!(text.parse::<HostPattern>().is_err(), "{text}");
    }
    assert_eq!(
        "*.Example.com:443".parse::<HostPattern>().unwrap().to_string(),
        "*.example.com:443"
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(14), cases: 4000, ..Default::default() })]

    #[test]
    fn a_browser_takes_an_allowed_url_to_the_listed_host(
        parts in prop::collection::vec(
            prop::sample::select(vec!["example.com", "evil.test", "@", ":", "/", "\\", "#", "?", ".", "80", "%40", " "]),
            1..6,
        ),
    ) {
        let value = format!("https://{}", parts.concat());
        if allowed(&value) {
            let url = url::Url::parse(&value).unwrap();
            prop_assert_eq!(url.host_str().unwrap().trim_end_matches('.'), "example.com");
        }
    }
}
