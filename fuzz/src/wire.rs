//! What agents and backends send: JSON, REST, codings, events and MCP.

use std::collections::HashSet;
use std::io::{Read, Write};
use std::sync::Arc;

use bytes::Bytes;
use chaperone_call::json::{self, JsonError, Kind, Node};
use chaperone_call::{Call, Number, Params, Refusal, Value};
use chaperone_policy::{Routed, Size};
use chaperone_protocol::coding::{Coding, CodingError, Decoder};
use chaperone_protocol::mcp::{self, Ask, List, Message, Part};
use chaperone_protocol::rest::{self, Charset, Cutter, MediaType};
use chaperone_protocol::splice::Splice;
use chaperone_protocol::sse;
use http::{HeaderMap, HeaderName, HeaderValue};
use serde_json::Value as Json;

use crate::borrowed::traffic::Recorded;
use crate::input::{DIVIDER, pieces, split};

const LIMIT: Size = Size(1 << 20);

/// Agrees with serde_json, knows where each value stands, and edits only that place.
pub fn json(bytes: &[u8]) {
    let theirs = serde_json::from_slice::<Json>(bytes);
    // serde_json takes a key with this name for an order to itself.
    let is_plain = !String::from_utf8_lossy(bytes).contains("private::");
    let root = match json::parse(bytes) {
        Ok(root) if is_plain => root,
        Err(JsonError::Syntax(cause)) if is_plain && !cause.contains("out of range") => {
            return assert!(theirs.is_err(), "{cause}");
        }
        _ => return,
    };
    check_spans(&root, bytes);
    if let Value::Object(params) = root.to_value() {
        let line = serde_json::to_string(&Recorded(params.clone())).unwrap();
        assert_eq!(serde_json::from_str::<Recorded>(&line).unwrap().0, params);
    }
    _ = serde_json::from_slice::<Recorded>(bytes);
    let mut expected = match theirs {
        Ok(value) => value,
        Err(error) => return assert!(error.to_string().contains("out of range"), "{error}"),
    };
    let read = |bytes: &[u8]| serde_json::from_slice::<Json>(bytes).unwrap();
    assert_eq!(read(&serde_json::to_vec(&root.to_value()).unwrap()), expected);

    let mut splice = Splice::default();
    match &mut expected {
        Json::Array(items) => {
            items.retain(|item| !item.is_string());
            splice.remove_items(&root, |item| item.as_str().is_some());
        }
        Json::Object(fields) => {
            fields.extend([("a".into(), 1.into()), ("b".into(), 2.into())]);
            splice.set_fields(&root, &[("a", "1"), ("b", "2")]);
        }
        _ => {}
    }
    assert_eq!(read(&splice.apply(bytes)), expected);
}

fn check_spans(node: &Node<'_>, bytes: &[u8]) {
    let written = &bytes[node.span.clone()];
    assert_eq!(written, written.trim_ascii());
    match &node.kind {
        Kind::List(_) => assert!(matches!(written, [b'[', .., b']'])),
        Kind::Object(_) => assert!(matches!(written, [b'{', .., b'}'])),
        scalar => assert_eq!(json::parse(written).unwrap().kind, *scalar),
    }
    if let Some(number) = node.as_str().map_or_else(|| scalar_number(node), Number::from_text) {
        let float: f64 = number.as_str().parse().unwrap();
        assert!(number.decimal().is_none_or(|exact| exact.to_string().parse() == Ok(float)));
        assert!(number.exact_f64().is_none_or(|exact| exact == float));
    }
    let children = node.fields().iter().map(|(_, child)| child).chain(node.items());
    children.for_each(|child| check_spans(child, bytes));
}

fn scalar_number(node: &Node<'_>) -> Option<Number> {
    matches!(node.kind, Kind::Number(_)).then(|| node.to_value().as_number())?
}

/// A path and query, lines of headers, a blank line and a body.
pub struct Http {
    pub path: String,
    pub query: String,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Http {
    pub fn read(bytes: &[u8]) -> Self {
        let end = bytes.windows(2).position(|pair| pair == b"\n\n").unwrap_or(bytes.len());
        let head = String::from_utf8_lossy(&bytes[..end]);
        let [target, lines] = split(&head, "\n");
        let [path, query] = split(target, "?").map(String::from);
        let body = Bytes::copy_from_slice(bytes.get(end + 2..).unwrap_or_default());
        Self { path, query, headers: headers(lines), body }
    }

    pub fn decode(&self, method: &str, routed: Routed<'_>) -> Result<Call, Refusal> {
        let Self { query, headers, body, .. } = self;
        let call =
            rest::decode(routed, rest::Request { method, query, headers, body, limit: LIMIT })?;
        let names: HashSet<_> = call.params.iter().map(|(name, _)| name).collect();
        assert_eq!(names.len(), call.params.len(), "a rule would see one of two values");
        Ok(call)
    }
}

fn headers(lines: &str) -> HeaderMap {
    let header = |line: &str| {
        let (name, value) = line.split_once(": ")?;
        Some((name.parse::<HeaderName>().ok()?, value.parse::<HeaderValue>().ok()?))
    };
    lines.lines().take(100).filter_map(header).collect()
}

/// What is accepted has the reading that the `url` crate gives it.
pub fn rest(bytes: &[u8]) {
    let request = Http::read(bytes);
    let Http { path, query, headers, body } = &request;
    // The HTTP parser lets no space into a path.
    if let Ok(ours) = rest::decode_path(path)
        && path.starts_with('/')
        && !path.contains(' ')
    {
        let url = url::Url::parse(&format!("http://backend.test{path}")).unwrap();
        assert_eq!(percent_encoding::percent_decode_str(url.path()).decode_utf8().unwrap(), ours);
    }
    _ = rest::check_headers(headers);
    let routed = Routed { operation: &Arc::default(), path_params: Params::default() };
    let Ok(call) = request.decode("POST", routed) else { return };
    let line = serde_json::to_string(&Recorded(call.params.clone())).unwrap();
    if let Ok(Recorded(params)) = serde_json::from_str(&line) {
        assert_eq!(params, call.params);
    }

    let media = MediaType::of(headers).unwrap_or_default();
    let is_form = media.is("application/x-www-form-urlencoded")
        && call.unread.is_none()
        && Coding::of(headers) == Ok(Coding::Identity);
    let form = if is_form { body.as_ref() } else { b"" };
    for (name, value) in [query.as_bytes(), form].into_iter().flat_map(url::form_urlencoded::parse)
    {
        let (sent, seen) = (Value::Text(value.into()), call.params.get(&name).unwrap());
        assert!(*seen == sent || matches!(seen, Value::List(all) if all.contains(&sent)));
    }
    if media.is("multipart/form-data") && query.is_empty() && headers.len() == 1 && !body.is_empty()
    {
        let delimiter = format!("--{}", media.get("boundary").unwrap());
        let count = |(_, value): (_, &Value)| match value {
            Value::List(all) => all.len(),
            _ => 1,
        };
        let parts = String::from_utf8_lossy(body).matches(&delimiter).count() - 1;
        assert_eq!(call.params.iter().map(count).sum::<usize>(), parts);
    }
}

/// The first byte picks a coding, and the next two a byte to spoil. No split changes the text.
pub fn coding(bytes: &[u8]) {
    let [choice, place, damage, plain @ ..] = bytes else { return };
    let (coding, mut packed) = match *choice % 4 {
        0 => (Coding::Gzip, read_all(flate2::read::GzEncoder::new(plain, Default::default()))),
        1 => (Coding::Deflate, read_all(flate2::read::ZlibEncoder::new(plain, Default::default()))),
        2 => (Coding::Zstd, zstd::bulk::compress(plain, 1).unwrap()),
        _ => {
            let mut writer = brotli::CompressorWriter::new(Vec::new(), 4096, 1, 16);
            writer.write_all(plain).unwrap();
            (Coding::Brotli, writer.into_inner())
        }
    };
    let whole = |bytes: &[u8]| coding.decode(&Bytes::copy_from_slice(bytes), LIMIT).map(Vec::from);
    assert_eq!(whole(&packed).as_deref(), Ok(plain));
    assert_eq!(decode_in_pieces(coding, &packed).as_deref(), Ok(plain));
    let place = usize::from(*place) * packed.len() / 256;
    assert!(place == 0 || whole(&packed[..place]).is_err(), "{coding:?} was cut short");
    packed[place] ^= damage;
    // Brotli has no checksum, and its decoder notices some damage only at some splits.
    for bytes in [&packed[..], plain] {
        if let (Ok(whole), Ok(joined)) = (whole(bytes), decode_in_pieces(coding, bytes)) {
            assert!(whole.len() <= LIMIT.0 && whole == joined, "{coding:?}");
        }
    }
}

pub fn read_all(mut reader: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).unwrap();
    bytes
}

fn decode_in_pieces(coding: Coding, bytes: &[u8]) -> Result<Vec<u8>, CodingError> {
    let (mut decoder, mut plain) = (Decoder::new(coding, LIMIT)?, Vec::new());
    for piece in pieces(bytes) {
        plain.extend(decoder.push(piece)?);
    }
    Ok([plain, decoder.finish()?].concat())
}

/// An answer comes back byte for byte, and is inspected as the same texts at any split.
pub fn answer(bytes: &[u8]) {
    if let Some((charset, text)) = Charset::read(bytes) {
        let written = charset.write(&text);
        assert!(written == bytes || matches!(charset, Charset::Utf16Le | Charset::Utf16Be));
        assert_eq!(Charset::read(&written), Some((charset, text)));
    }
    for media in ["text/event-stream", "application/x-ndjson"] {
        let cut = |pieces: Vec<&[u8]>| {
            let mut cutter = Cutter::new(&headers(&format!("content-type: {media}")), LIMIT);
            let (mut texts, mut out) = (Vec::new(), Vec::new());
            for (piece, is_last) in
                pieces.into_iter().map(|it| (it, false)).chain([(&[][..], true)])
            {
                let batch = cutter.push(piece, is_last).ok()?;
                texts.extend(batch.texts.iter().map(|text| text.as_str().to_owned()));
                out.extend(batch.into_bytes());
            }
            assert_eq!(out, bytes, "{media}");
            texts.retain(|text| !text.is_empty());
            Some(texts)
        };
        assert_eq!(cut(vec![bytes]), cut(pieces(bytes).collect()), "{media}");
    }
}

/// At any split, the events have the data that the HTML standard's algorithm gives them.
pub fn sse(text: &str) {
    let (mut reader, mut events) = (sse::Reader::new(LIMIT.0), Vec::new());
    for piece in pieces(text.as_bytes()) {
        reader.push(piece);
        events.extend(std::iter::from_fn(|| reader.next_event().unwrap()));
    }
    let raw = events.iter().flat_map(|event| event.raw()).chain(reader.rest());
    assert!(raw.eq(text.as_bytes()));

    let unified = text.replace("\r\n", "\n").replace('\r', "\n");
    let (mut expected, mut data, mut is_first) = (Vec::new(), Vec::<&str>::new(), true);
    for line in unified.split_inclusive('\n').filter_map(|line| line.strip_suffix('\n')) {
        // Here a byte order mark may open any event.
        let bare = line.strip_prefix('\u{feff}').filter(|_| is_first).unwrap_or(line);
        is_first = line.is_empty();
        match split::<2>(bare, ":") {
            _ if is_first => expected.push(std::mem::take(&mut data).join("\n")),
            ["data", value] => data.push(value.strip_prefix(' ').unwrap_or(value)),
            _ => {}
        }
    }
    let found = events.iter().map(|event| event.data()).filter(|data| !data.is_empty());
    assert!(found.eq(expected.iter().filter(|data| !data.is_empty())));

    let [name, id, data] = split(text, DIVIDER);
    let written = sse::Event::new(Some(name), Some(id), data.as_bytes());
    let mut reader = sse::Reader::new(usize::MAX);
    reader.push(written.raw());
    assert_eq!(written.data(), data.replace('\r', "\n"));
    assert_eq!(reader.next_event(), Ok(Some(written)), "one event was written");
}

/// A message, then its headers. A call is what serde_json reads, and a reply finds its request.
pub fn mcp(text: &str) {
    let [body, lines] = split(text, DIVIDER);
    let (Ok(message), headers) = (Message::parse(body.as_bytes()), headers(lines)) else { return };
    if let Some(id) = &message.id {
        let reply = mcp::reply::error(Some(id), mcp::reply::REFUSED, body);
        let reply = Message::parse(&reply).unwrap();
        assert_eq!(reply.id.as_ref(), Some(id));
    }
    if let (Ok(Ask::Tool(call)), Ok(theirs)) =
        (Ask::read("tools", &message), serde_json::from_str::<Json>(body))
    {
        let params = &theirs["params"];
        assert_eq!(call.operation.strip_prefix("tools."), params["name"].as_str());
        let arguments = serde_json::from_slice(&serde_json::to_vec(&call.params).unwrap());
        assert_eq!(
            arguments.ok(),
            Some(params["arguments"].as_object().cloned().unwrap_or_default())
        );
        if mcp::check_headers(&headers, &message).is_ok() {
            let agrees =
                |sent: &HeaderValue| sent == "tools/call" || sent.as_bytes().starts_with(b"=?");
            assert!(headers.get_all(mcp::METHOD_HEADER).iter().all(agrees));
        }
    }
    _ = (mcp::Question::all_in(&message), mcp::Question::answered_in(&message));
    _ = (mcp::is_failure(&message), mcp::new_task(&message));
    _ = message.content().map(|schema| mcp::ParamHeaders::of(schema).check(&headers, &message));

    let mut parts = mcp::parts(&message);
    for (list, entries) in message.content().into_iter().flat_map(List::all_in) {
        for entry in entries.items() {
            _ = (list.name_of(entry).map(|name| list.uses(name)), mcp::description(entry));
            let pinned = mcp::definition(entry);
            assert_eq!(mcp::definition(&json::parse(pinned.as_bytes()).unwrap()), pinned);
            if message.role == mcp::Role::Result {
                parts.extend(mcp::entry_parts(entry));
            }
        }
    }
    // Each part is edited alone, so no two may overlap.
    let mut spans = Vec::new();
    for part in parts {
        let (Part::Output(node)
        | Part::Other(node)
        | Part::Instructions(node)
        | Part::Media(node)
        | Part::Blob(node)) = part;
        spans.push(node.span.clone());
        if let mcp::File::Text(charset, text) = mcp::File::media(node) {
            let again = format!("\"{}\"", mcp::File::encode(charset, &text));
            let again = mcp::File::blob(&json::parse(again.as_bytes()).unwrap());
            assert!(matches!(again, mcp::File::Text(_, read) if read == text));
        }
    }
    spans.sort_by_key(|span| span.start);
    assert!(spans.is_sorted_by(|one, next| one.end <= next.start));
}
