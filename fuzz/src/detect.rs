//! Guards and detectors, which read text that anybody can write.

use std::path::{Component, Path};
use std::sync::LazyLock;

use chaperone_call::json::{self, Node};
use chaperone_call::{Params, Value};
use chaperone_detect::document::{self, Document, Piece};
use chaperone_detect::hosts::{self, BlockedHosts};
use chaperone_detect::injection::{self, Channel};
use chaperone_detect::private::{self, Kind, Kinds};
use chaperone_detect::recall::{Origins, Passage, Recall, Trusted};
use chaperone_detect::redact::{Placeholders, Redactor};
use chaperone_detect::{danger, folders, html, sql};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use rusqlite::Connection;
use serde::de::IgnoredAny;

use crate::input::{DIVIDER, pieces, split};
use crate::model::streamed_prose;

/// To SQLite, too, what passes is one statement that only reads. It is prepared and never run.
pub fn sql(query: &str) {
    thread_local! {
        static DATABASE: Connection = {
            let database = Connection::open_in_memory().unwrap();
            database.execute_batch("CREATE TABLE t (a, b); CREATE TABLE u (a, c)").unwrap();
            database
        };
    }
    if sql::read_only(query).is_err() {
        return;
    }
    assert!(sql::row_limit(query).is_ok());
    DATABASE.with(|database| match database.prepare(query) {
        Ok(statement) => assert!(statement.readonly()),
        Err(error) => assert_ne!(error, rusqlite::Error::MultipleStatement),
    });
}

/// What a guard lets through leads where it should for a URL parser and for a file system.
pub fn guards(text: &str) {
    static BLOCKED: LazyLock<BlockedHosts> =
        LazyLock::new(|| BlockedHosts::parse("evil.test\n10.0.0.7").unwrap());
    let is_under = |host: &str, parent: &str| {
        let below = host.trim_end_matches('.').strip_suffix(parent);
        below.is_some_and(|below| below.is_empty() || below.ends_with('.'))
    };
    let host_of = |text: &str| {
        let url = url::Url::parse(text).ok().filter(|url| url.scheme().starts_with("http"))?;
        url.has_authority().then_some(url.host_str()?.to_owned()).filter(|_| url.is_special())
    };
    let listed = ["example.com", "*.example.com"].map(|host| host.parse().unwrap());
    if hosts::allows(text, &listed) {
        let first = text.split([',', ';']).next().unwrap_or_default();
        assert!(host_of(first).is_none_or(|host| is_under(&host, "example.com")));
    }
    if host_of(text).is_some_and(|host| is_under(&host, "evil.test") || host == "10.0.0.7") {
        assert!(BLOCKED.named_in(text).is_some());
    }
    _ = BlockedHosts::parse(text).map(|list| list.named_in(text).is_some());

    if folders::within(text, &["/srv/data".parse().unwrap()]) {
        let mut resolved = Vec::new();
        for step in Path::new(text).components() {
            match step {
                Component::ParentDir => drop(resolved.pop()),
                step => resolved.push(step.as_os_str().to_string_lossy()),
            }
        }
        assert_eq!(resolved[..3], ["/", "srv", "data"]);
    }

    _ = danger::in_name(text);
    if danger::in_text(text).is_some() && !text.contains('%') {
        let encoded = utf8_percent_encode(text, NON_ALPHANUMERIC).to_string();
        assert!(danger::in_text(&encoded).is_some());
    }
}

/// Stripping only takes characters out, and leaves nothing for a second time.
pub fn html(text: &str) {
    if let Ok(Some(stripped)) = html::strip(text) {
        let mut rest = text.chars();
        assert!(stripped.chars().all(|kept| rest.any(|own| own == kept)), "{stripped}");
        assert_eq!(html::strip(&stripped), Ok(None));
    }
}

/// Every string of JSON is read, and an edit changes the matched characters and no others.
pub fn document(text: &str) {
    let texts = |document: &Document<'_>| {
        let mut texts = Vec::new();
        document.visit(|piece| texts.extend(piece.is_prose.then(|| piece.text.to_owned())));
        texts
    };
    let mut document = Document::text(text);
    let before = texts(&document);
    if let Some(root) = json::parse(text.as_bytes()).ok().filter(|_| document::is_json(text)) {
        let mut rest = before.iter();
        assert!(
            strings(&root)
                .into_iter()
                .all(|own| document::is_json(own) || rest.any(|it| it == own))
        );
    }
    // It needs escapes, and ends any chance of the text turning into JSON.
    const MARK: &str = "\u{1}\"\\é";
    let marks = |piece: Piece<'_>| {
        let found = piece.text.match_indices(['x', '😀']).filter(|_| piece.is_prose);
        found.map(|(at, found)| (at..at + found.len(), MARK.into())).collect()
    };
    document.edit(marks);
    let expected: Vec<_> = before.iter().map(|text| text.replace(['x', '😀'], MARK)).collect();
    assert_eq!(texts(&document), expected);

    let mut document = Document::text(text);
    Redactor::built_in(Kind::ALL.into_iter().collect()).redact(&mut document);
    if document::is_json(text) && serde_json::from_str::<IgnoredAny>(text).is_ok() {
        assert!(serde_json::from_str::<IgnoredAny>(document.as_str()).is_ok());
    }
}

fn strings<'n>(node: &'n Node<'_>) -> Vec<&'n str> {
    let children = node.fields().iter().map(|(_, child)| child).chain(node.items());
    node.as_str().into_iter().chain(children.flat_map(strings)).collect()
}

/// A stream is masked as the whole text is, and numbered marks give the text back.
pub fn redaction(text: &str) {
    let kinds: Kinds = Kind::ALL.into_iter().collect();
    let findings = private::find(text, kinds);
    assert!(
        findings.iter().all(|found| text.get(found.span.clone()).is_some_and(|it| !it.is_empty()))
    );
    assert!(findings.is_sorted_by(|one, next| one.span.end <= next.span.start));

    let (mut rest, mut written) = (text, Vec::new());
    // Each piece is an event, so they are longer here.
    for piece in pieces(text.as_bytes()) {
        let (piece, after) = rest.split_at(rest.ceil_char_boundary(4 * piece.len()));
        written.extend((!piece.is_empty()).then_some(piece));
        rest = after;
    }
    let mut redactor = Redactor::built_in(kinds);
    assert_eq!(streamed_prose(&written, kinds), redactor.prose(text));

    if !text.contains("REDACTED") {
        redactor.placeholders = Some(Placeholders::default());
        let masked = redactor.prose(text);
        assert_eq!(redactor.placeholders.unwrap().restore(&masked, false), text, "{masked}");
    }
}

/// The normalisers and decoders behind a score end, and it is a number from 0 to 1.
pub fn injection(text: &str) {
    let channel = [Channel::Prompt, Channel::Result, Channel::ToolDescription][text.len() % 3];
    assert!((0.0..=1.0).contains(&injection::scan(text, channel).score));
}

/// A value, an outsider's text, and a glob. Neither that text nor an echo vouches for the value,
/// and a session that was stored judges as it did before.
pub fn provenance(text: &str) {
    const LIMIT: usize = 4096;
    let [value, read, glob] = split(text, DIVIDER);
    let is_blank = value.trim().is_empty();
    let value = Value::String(value.into());
    let origins =
        |names: &[&str]| Origins::parse(&names.iter().map(|it| it.to_string()).collect::<Vec<_>>());
    let trusted = origins(&["user", "backend"]).unwrap();

    let mut recall = Recall::new(LIMIT);
    recall.add(Passage::untrusted("ticket", read));
    assert_eq!(recall.vouch(&value, &trusted).is_ok(), is_blank);
    recall.add(Passage::sent("search", &Params::from_iter([("q", value.clone())])));
    let echo = Passage::from_text("search", value.as_str().unwrap(), &Trusted::Everything);
    echo.into_iter().for_each(|passage| recall.add(passage));
    assert_eq!(recall.vouch(&value, &trusted).is_ok(), is_blank);

    let passages = match json::parse(read.as_bytes()) {
        Ok(result) => Passage::from_json("find", &result, &Trusted::Fields(vec!["id".into()])),
        Err(_) => vec![Passage::user("prompt", read)],
    };
    passages.into_iter().for_each(|passage| recall.add(passage));
    assert!(recall.bytes() <= LIMIT);
    let mut restored = Recall::new(LIMIT);
    for passage in recall.passages() {
        let mut stored = Vec::new();
        passage.encode(&mut stored);
        restored.add(Passage::decode(&mut stored.as_slice()).unwrap());
    }
    for origins in
        [Ok(trusted), origins(&["model", "user"]), origins(&[glob])].into_iter().flatten()
    {
        assert_eq!(
            restored.vouch(&value, &origins).is_ok(),
            recall.vouch(&value, &origins).is_ok()
        );
    }
}
