//! The messages of OTLP's trace service, with only the fields that Chaperone fills.

use prost::{Message, Oneof};

const STATUS_ERROR: i32 = 2;

#[derive(Clone, Copy, Debug)]
pub enum SpanKind {
    Internal = 1,
    Server = 2,
    Client = 3,
}

#[derive(Clone, Message)]
pub struct Span {
    #[prost(bytes = "vec", tag = "1")]
    pub(super) trace_id: Vec<u8>,
    #[prost(bytes = "vec", tag = "2")]
    pub(super) span_id: Vec<u8>,
    #[prost(bytes = "vec", tag = "4")]
    pub(super) parent_span_id: Vec<u8>,
    #[prost(string, tag = "5")]
    pub(super) name: String,
    #[prost(int32, tag = "6")]
    pub(super) kind: i32,
    #[prost(fixed64, tag = "7")]
    pub(super) start_time_unix_nano: u64,
    #[prost(fixed64, tag = "8")]
    pub(super) end_time_unix_nano: u64,
    #[prost(message, repeated, tag = "9")]
    pub(super) attributes: Vec<KeyValue>,
    #[prost(message, optional, tag = "15")]
    pub(super) status: Option<Status>,
}

#[derive(Clone, Message)]
pub(super) struct Status {
    #[prost(int32, tag = "3")]
    code: i32,
}

#[derive(Clone, Message)]
pub(super) struct KeyValue {
    #[prost(string, tag = "1")]
    key: String,
    #[prost(message, optional, tag = "2")]
    value: Option<AnyValue>,
}

#[derive(Clone, Message)]
struct AnyValue {
    #[prost(oneof = "Value", tags = "1, 3")]
    value: Option<Value>,
}

#[derive(Clone, Oneof)]
enum Value {
    #[prost(string, tag = "1")]
    Text(String),
    #[prost(int64, tag = "3")]
    Number(i64),
}

#[derive(Message)]
struct ExportRequest {
    #[prost(message, repeated, tag = "1")]
    resource_spans: Vec<ResourceSpans>,
}

#[derive(Message)]
struct ResourceSpans {
    #[prost(message, optional, tag = "1")]
    resource: Option<Resource>,
    #[prost(message, repeated, tag = "2")]
    scope_spans: Vec<ScopeSpans>,
}

#[derive(Message)]
struct Resource {
    #[prost(message, repeated, tag = "1")]
    attributes: Vec<KeyValue>,
}

#[derive(Message)]
struct ScopeSpans {
    #[prost(message, optional, tag = "1")]
    scope: Option<Scope>,
    #[prost(message, repeated, tag = "2")]
    spans: Vec<Span>,
}

#[derive(Message)]
struct Scope {
    #[prost(string, tag = "1")]
    name: String,
}

impl Span {
    pub fn named(name: impl Into<String>) -> Self {
        Self { name: name.into(), ..Self::default() }.of_kind(SpanKind::Internal)
    }

    pub fn of_kind(self, kind: SpanKind) -> Self {
        Self { kind: kind as i32, ..self }
    }

    pub fn text<'a>(mut self, key: &str, value: impl Into<Option<&'a str>>) -> Self {
        self.attributes.extend(value.into().map(|text| attribute(key, Value::Text(text.into()))));
        self
    }

    pub fn number(mut self, key: &str, value: Option<u64>) -> Self {
        let number = value.map(|number| number.try_into().unwrap_or(i64::MAX));
        self.attributes.extend(number.map(|number| attribute(key, Value::Number(number))));
        self
    }

    /// Marks the span as failed in that way, unless it is marked already.
    pub fn failed(self, kind: Option<&str>) -> Self {
        match kind.filter(|_| self.status.is_none()) {
            Some(kind) => Self {
                status: Some(Status { code: STATUS_ERROR }),
                ..self.text("error.type", kind)
            },
            None => self,
        }
    }
}

fn attribute(key: &str, value: Value) -> KeyValue {
    KeyValue { key: key.into(), value: Some(AnyValue { value: Some(value) }) }
}

/// The body of a request to `/v1/traces`.
pub(super) fn encode(service: &str, spans: Vec<Span>) -> Vec<u8> {
    let attributes = [("service.name", service), ("service.version", env!("CARGO_PKG_VERSION"))]
        .map(|(key, text)| attribute(key, Value::Text(text.into())));
    let spans = ResourceSpans {
        resource: Some(Resource { attributes: attributes.into() }),
        scope_spans: vec![ScopeSpans { scope: Some(Scope { name: "chaperone".into() }), spans }],
    };
    ExportRequest { resource_spans: vec![spans] }.encode_to_vec()
}
