use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const SETTINGS: &str = "version: 1
upstreams:
  shop: {url: 'http://127.0.0.1:1', prefix: /}
  ai: {url: 'https://ai.example/v1/', protocol: openai}
  tools: {url: 'http://127.0.0.1:2/mcp', protocol: mcp}
  eu: {url: 'http://127.0.0.1:3', host: EU.example}
";

fn load(settings: &str, policies: &[(&str, &str)]) -> Result<Config, String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("policies")).unwrap();
    std::fs::write(folder.path().join("proxy.yaml"), settings).unwrap();
    for (name, text) in policies {
        std::fs::write(folder.path().join("policies").join(name), text).unwrap();
    }
    let variables = |name: &str| (name == "KEY").then(|| "a-key-from-a-variable".to_owned());
    Config::load_with(&folder.path().join("proxy.yaml"), &variables, &mut Sources::default())
        .map_err(|p| p.to_string())
}

fn error(policy: &str) -> String {
    load(SETTINGS, &[("p.yaml", policy)]).unwrap_err()
}

#[test]
fn an_error_gives_the_file_the_line_and_a_likely_fix() {
    let refund = "operations:\n  shop.refund:\n    match: POST /refunds\n";
    for (rest, expected) in [
        ("    gaurds: {}\n", "4: unknown key `gaurds`; did you mean `guards`?"),
        (
            "    rate: 3 per minute\n",
            "4: rate: `3 per minute` is not a rate; write it like 3/60s or 100/1d",
        ),
        (
            "    guards:\n      amount:\n        max:\n",
            "6: max: expected a plain number of at most 28 digits, as in 499.99",
        ),
        ("    guards:\n      a: {min: 2, max: 1}\n", "5: a: `min` is above `max`; swap them"),
        ("    acts: yes\n", "4: acts: expected true or false, but found text"),
        (
            "    schema: {requierd: [a]}\n",
            "4: schema: unknown keyword `requierd`; did you mean `required`?",
        ),
        (
            "  shpo.a: {match: GET /a}\n",
            "4: shpo.a: there is no upstream `shpo`; did you mean `shop`?",
        ),
        (
            "  ai.chats: {}\n",
            "4: ai.chats: without `match` it must be a model operation; did you mean `chat`?",
        ),
        (
            "roles: {support: {}}\nagents:\n  bot:\n    roles: [suport]\n",
            "7: there is no role `suport`; did you mean `support`?",
        ),
    ] {
        assert_eq!(error(&format!("{refund}{rest}")), format!("policies/p.yaml:{expected}"));
    }
}

#[test]
fn a_name_defined_in_two_files_is_an_error_that_names_both() {
    let files = [("a.yaml", "agents: {bot: {}}"), ("b.YML", "\nagents: {bot: {}}")];
    assert_eq!(
        load(SETTINGS, &files).unwrap_err(),
        "policies/b.YML:2: `bot` is already defined at policies/a.yaml:1; keep one"
    );
}

#[test]
fn empty_files_and_editors_backups_change_nothing() {
    let files =
        [("a.yaml", "agents: {bot: {}}"), ("a.yaml~", "["), (".#a.yaml", "["), ("b.yaml", "")];
    assert_eq!(load(SETTINGS, &files).unwrap().policy.agents().len(), 1);
}

#[test]
fn a_newer_format_is_refused() {
    let error = load("version: 2\nnew_key: 1\n", &[]).unwrap_err();
    assert_eq!(error, "proxy.yaml:1: version: this build reads version 1; upgrade Chaperone");
}

#[test]
fn an_empty_variable_is_no_key() {
    let policy = r#"agents: {bot: {owner: ada, keys: ["${KEY}", "${NONE:-}"]}}"#;
    let config = load(SETTINGS, &[("p.yaml", policy)]).unwrap();
    assert!(config.policy.agent_with_key(&crate::key_hash("a-key-from-a-variable")).is_some());
    assert!(config.policy.agent_with_key(&crate::key_hash("")).is_none());
    assert_eq!(config.review(), []);
}

#[test]
fn a_host_wins_over_a_prefix_and_the_longest_prefix_over_the_rest() {
    let settings = load(SETTINGS, &[]).unwrap().settings;
    let route = |host, path| settings.route(host, path).map(|(u, rest)| (u.name.as_str(), rest));
    assert_eq!(route("proxy:8002", "/ai/v1/models"), Some(("ai", "/v1/models")));
    assert_eq!(route("proxy:8002", "/air"), Some(("shop", "/air")));
    assert_eq!(route("proxy:8002", "/tools"), Some(("tools", "")));
    assert_eq!(route("eu.example:8002", "/ai/v1"), Some(("eu", "/ai/v1")));
}

#[test]
fn only_an_agent_that_can_meet_origins_remembers_results() {
    let policy = "operations: {tools.mail: {origins: {to: [user]}}}
agents: {a: {allow: [tools.*]}, b: {allow: [ai.chat]}}";
    let config = load(SETTINGS, &[("p.yaml", policy)]).unwrap();
    assert!(config.policy.agent("a").unwrap().remembers);
    assert!(!config.policy.agent("b").unwrap().remembers);
}

#[test]
fn the_review_names_plain_keys_idle_grants_and_agents_with_all_three() {
    let policy = "operations:
  shop.ticket: {match: GET /ticket, reads: [untrusted, sensitive]}
agents:
  bot:
    keys: [written-in-the-file]
    allow: [shop.ticket, shop.tiket, tools.mail]";
    let warnings = load(SETTINGS, &[("p.yaml", policy)]).unwrap().warnings();
    let wanted = [crate::Concern::RuleOfTwo, crate::Concern::PlainKey, crate::Concern::IdleRule];
    let warnings = warnings.iter().filter(|warning| wanted.contains(&warning.concern));
    let warnings: Vec<_> = warnings.map(|warning| warning.problem.to_string()).collect();
    assert!(
        warnings[0].starts_with("policies/p.yaml:4: bot can read untrusted input (shop.ticket)")
    );
    assert!(warnings[1].starts_with("policies/p.yaml:5: a key of bot stands in the file"));
    assert!(
        warnings[2].ends_with("`shop.tiket` matches no operation; did you mean `shop.ticket`?")
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_damaged_config_policy_or_case_loads_or_is_refused_with_its_file(
        place: prop::sample::Index,
        length in 0..4usize,
        noise in r#"[-:,&*!{}\[\]'" \n0a]{0,3}"#,
    ) {
        const POLICY: &str = "operations: {shop.pay: {match: POST /pay, guards: {n: {max: 5}}}}
agents: {bot: {allow: [shop.pay], rate: 3/1m}}";
        const CASES: &str = "cases: [{agent: bot, call: shop.pay, params: {n: 6}, expect: refused}]";
        let damaged = |text: &str| {
            let at = place.index(text.len());
            [&text.as_bytes()[..at], noise.as_bytes(), &text.as_bytes()[text.len().min(at + length)..]].concat()
        };
        let [settings, policy] = [SETTINGS, POLICY].map(|it| String::from_utf8(damaged(it)).unwrap());
        let file = tempfile::Builder::new().suffix(".yaml").tempfile().unwrap();
        std::fs::write(&file, damaged(CASES)).unwrap();
        let config = load(SETTINGS, &[("p.yaml", POLICY)]).unwrap();
        let errors = [
            load(&settings, &[("p.yaml", POLICY)]).err(),
            load(SETTINGS, &[("p.yaml", &policy)]).err(),
            crate::cases::Case::load(file.path(), &config).err().map(|it| it.to_string()),
        ];
        for error in errors.into_iter().flatten() {
            let line = error.split_once(".yaml:").and_then(|(_, rest)| rest.split(':').next());
            prop_assert!(line.is_some_and(|line| line.parse::<u8>().is_ok()), "{}", error);
        }
    }
}
