//! What operators write: the config, policies, test cases and OpenAPI descriptions.

use std::collections::HashSet;
use std::fmt::{Debug, Display};
use std::path::Path;
use std::str::FromStr;
use std::sync::LazyLock;

use chaperone_call::{FieldPath, Params, Timestamp, Value, json};
use chaperone_detect::hosts::HostPattern;
use chaperone_policy::cases::Case;
use chaperone_policy::{
    Condition, Config, Draft, Glob, PolicyFile, Problems, Rate, Size, Span, Usd, UsdRate, key_hash,
    openapi, yaml_as_json,
};
use chaperone_protocol::rest;
use secrecy::ExposeSecret;
use serde_json::Value as Json;

use crate::input::{DIVIDER, file, split};
use crate::wire::Http;

const UPSTREAMS: &str = "policies: policy.yaml
upstreams:
  crm: {url: 'http://crm.test'}
  ai: {url: 'http://ai.test', protocol: openai}
  tools: {url: 'http://tools.test', protocol: mcp}";
/// The seeds give this key to an agent.
const KEY: &str = "a-key-that-nobody-may-see";

/// What is read is written in a way that reads back the same.
pub fn units(text: &str) {
    fn round_trip<T: FromStr + Display + PartialEq + Debug>(text: &str) {
        if let Ok(value) = text.parse::<T>() {
            assert_eq!(value.to_string().parse().ok(), Some(value));
        }
    }
    round_trip::<Span>(text);
    round_trip::<Rate>(text);
    round_trip::<Usd>(text);
    round_trip::<FieldPath>(text);
    round_trip::<HostPattern>(text);
    if let Ok(size) = text.parse::<Size>() {
        assert_eq!(size.to_string().replace("bytes", "").parse(), Ok(size));
    }
    if let Ok(UsdRate(Rate { limit, window })) = text.parse() {
        assert_eq!(format!("{}/{window}", Usd(limit)).parse::<UsdRate>(), text.parse());
    }
    if let Some(time) = Timestamp::parse(text) {
        assert_eq!(Timestamp::parse(&time.to_string()), Some(time));
    }
    let [pattern, name] = split(text, "\n");
    if let Some(glob) = pattern.parse::<Glob>().ok().filter(|_| text.len() < 256) {
        assert_eq!(glob.matches(name), glob_matches(pattern.as_bytes(), name.as_bytes()));
    }
}

/// By the table of how much of the name each start of the pattern can match.
fn glob_matches(pattern: &[u8], name: &[u8]) -> bool {
    let mut reached: Vec<_> = (0..=name.len()).map(|end| end == 0).collect();
    for byte in pattern {
        let reaches = |end: usize| match byte {
            b'*' => reached[..=end].contains(&true),
            _ => end > 0 && reached[end - 1] && name[end - 1] == *byte,
        };
        reached = (0..=name.len()).map(reaches).collect();
    }
    reached[name.len()]
}

/// A file means the same with CRLF, and once `chaperone learn` has written it out again.
pub fn yaml(text: &str) {
    // No file with a NUL gets as far as the parser.
    let read = |text: &str| yaml_as_json("policy.yaml", text);
    let Some(mut value) = read(text).ok().filter(|_| !text.contains('\0')) else { return };
    if !text.contains('\r') {
        assert_eq!(read(&text.replace('\n', "\r\n")).as_ref(), Ok(&value));
    }
    let file = PolicyFile { name: "policy.yaml".into(), text: text.into() };
    if let (Ok(draft), Some(sections)) = (Draft::of(&[file]), value.as_object_mut()) {
        sections.values_mut().filter(|it| it.is_null()).for_each(|it| *it = serde_json::json!({}));
        assert_eq!(read(&draft.to_string()), Ok(value), "{draft}");
    }
}

/// A condition, then params. Text from a query never passes where the same JSON string is caught.
pub fn condition(text: &str) {
    let [written, params] = split(text, "\n");
    let Ok(condition) = written.parse::<Condition>() else { return };
    _ = condition.always_holds();
    let Ok(Value::Object(params)) = json::parse(params.as_bytes()).map(|root| root.to_value())
    else {
        return;
    };
    let as_text = |(name, value): (&str, &Value)| match value {
        Value::String(text) => (name.to_owned(), Value::Text(text.clone())),
        other => (name.to_owned(), other.clone()),
    };
    if condition.holds(&params) == Some(true) {
        assert_ne!(condition.holds(&params.iter().map(as_text).collect::<Params>()), Some(false));
    }
}

/// It loads, or each problem points at a line that the file has.
pub fn config(text: &str) {
    if yaml_as_json("", text).is_ok_and(|value| leaves_the_folder(&value)) {
        return;
    }
    file("policies", "");
    _ = load(&file("proxy.yaml", text), "proxy.yaml", text);
}

/// The loader reads the files that a config names, and must find only the run's own.
fn leaves_the_folder(value: &Json) -> bool {
    match value {
        Json::String(text) => {
            text.trim().starts_with('/') || text.contains("..") || text.contains("${")
        }
        Json::Array(items) => items.iter().any(leaves_the_folder),
        Json::Object(fields) => {
            let is_url_path = |name: &str| matches!(name, "prefix" | "health");
            fields.iter().any(|(name, value)| match (name.as_str(), value) {
                ("upstreams", Json::Object(upstreams)) => {
                    let keys = upstreams.values().filter_map(Json::as_object).flatten();
                    keys.filter(|(name, _)| !is_url_path(name)).any(|(_, it)| leaves_the_folder(it))
                }
                _ => leaves_the_folder(value),
            })
        }
        _ => false,
    }
}

/// The same, and an operator sees it line for line but without its keys.
pub fn policy(text: &str) {
    file("policy.yaml", text);
    let Some(config) = load(&file("proxy.yaml", UPSTREAMS), "policy.yaml", text) else { return };
    let (shown, read) = (&config.listings[0].lines, config.files[0].text.expose_secret());
    assert!(shown.len().abs_diff(read.lines().count()) <= 1, "{shown:?}");
    if config.policy.agent_with_key(&key_hash(KEY)).is_some() && text.matches(KEY).count() == 1 {
        assert!(!shown.concat().contains(KEY), "{shown:?}");
    }
}

pub fn cases(bytes: &[u8]) {
    static CONFIG: LazyLock<Config> = LazyLock::new(|| {
        Config::load(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../proxy.yaml")).unwrap()
    });
    let path = file("cases.yaml", bytes);
    match Case::load(&path, &CONFIG) {
        Ok(cases) => cases.iter().flat_map(|case| &case.steps).for_each(|step| {
            if let chaperone_policy::cases::Step::Call(call) = &step.value {
                for object in call.params.iter().chain(&call.form) {
                    assert!(serde_json::from_str::<serde::de::IgnoredAny>(object).is_ok());
                }
            }
        }),
        Err(problems) => check_lines(&problems, &path.to_string_lossy(), bytes),
    }
}

/// A description, then a request. `init` and the proxy find the same operations.
pub fn openapi(text: &str) {
    let [description, request] = split(text, DIVIDER);
    let survey = openapi::survey(&file("api.yaml", description));
    file("policies", "");
    let path = file("proxy.yaml", "upstreams: {api: {url: 'http://api.test', openapi: api.yaml}}");
    let Some(config) = load(&path, "api.yaml", description) else { return };
    let names: Vec<_> = survey.unwrap().operations.into_iter().map(|own| own.name).collect();
    assert_eq!(names.iter().collect::<HashSet<_>>().len(), names.len());
    assert!(names.iter().all(|name| config.operation(&format!("api.{name}")).is_some()));

    let [method, request] = split(request, " ");
    let (request, upstream) = (Http::read(request.as_bytes()), config.settings.upstream("api"));
    if let Ok(routed) = rest::route(&config, upstream.unwrap(), method, &request.path) {
        _ = request.decode(method, routed);
    }
}

fn load(config: &Path, name: &str, text: &str) -> Option<Config> {
    let loaded = Config::load(config);
    let problems = loaded.as_ref().map_or_else(Clone::clone, |config| Problems(config.review()));
    assert!(loaded.is_ok() || !problems.0.is_empty());
    check_lines(&problems, name, text.as_bytes());
    loaded.ok()
}

fn check_lines(problems: &Problems, name: &str, text: &[u8]) {
    // The end of a file may count as the line after its last.
    let lines = 2 + text.iter().filter(|byte| b"\r\n".contains(byte)).count();
    for problem in problems.0.iter().filter(|problem| *problem.source.file == *name) {
        assert!(problem.source.line <= lines && !problem.message.is_empty(), "{problem}");
    }
}
