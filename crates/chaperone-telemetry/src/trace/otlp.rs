//! Spans, as the messages of OTLP's trace service.

use std::ops::Range;

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::any_value::Value;
use opentelemetry_proto::tonic::common::v1::{AnyValue, InstrumentationScope, KeyValue};
use opentelemetry_proto::tonic::resource::v1::Resource;
pub use opentelemetry_proto::tonic::trace::v1::span::SpanKind;
use opentelemetry_proto::tonic::trace::v1::status::StatusCode;
use opentelemetry_proto::tonic::trace::v1::{self as message, ResourceSpans, ScopeSpans, Status};
use prost::Message;

use super::SpanId;

#[derive(Clone, Debug)]
pub struct Span(message::Span);

impl Span {
    pub fn named(name: impl Into<String>) -> Self {
        Self(message::Span { name: name.into(), ..Default::default() }).of_kind(SpanKind::Internal)
    }

    pub fn of_kind(mut self, kind: SpanKind) -> Self {
        self.0.set_kind(kind);
        self
    }

    pub fn text<'a>(self, key: &str, value: impl Into<Option<&'a str>>) -> Self {
        self.with(key, value.into().map(|text| Value::StringValue(text.into())))
    }

    pub fn number(self, key: &str, value: Option<u64>) -> Self {
        self.with(key, value.map(|number| Value::IntValue(number.try_into().unwrap_or(i64::MAX))))
    }

    /// Marks the span as failed in that way, unless it is marked already.
    pub fn failed(mut self, kind: Option<&str>) -> Self {
        let Some(kind) = kind.filter(|_| self.0.status.is_none()) else { return self };
        self.0.status = Some(Status { code: StatusCode::Error.into(), ..Status::default() });
        self.text("error.type", kind)
    }

    /// Gives it its place in a trace, and its time in nanoseconds since 1970.
    pub(super) fn placed(
        self,
        trace_id: u128,
        id: SpanId,
        parent: Option<SpanId>,
        time: Range<u64>,
    ) -> Self {
        Self(message::Span {
            trace_id: trace_id.to_be_bytes().into(),
            span_id: id.bytes(),
            parent_span_id: parent.map(SpanId::bytes).unwrap_or_default(),
            start_time_unix_nano: time.start,
            end_time_unix_nano: time.end,
            ..self.0
        })
    }

    fn with(mut self, key: &str, value: Option<Value>) -> Self {
        self.0.attributes.extend(value.map(|value| attribute(key, value)));
        self
    }
}

fn attribute(key: &str, value: Value) -> KeyValue {
    KeyValue {
        key: key.into(),
        value: Some(AnyValue { value: Some(value) }),
        ..KeyValue::default()
    }
}

/// The body of a request to `/v1/traces`.
pub(super) fn encode(service: &str, spans: Vec<Span>) -> Vec<u8> {
    let attributes = [("service.name", service), ("service.version", env!("CARGO_PKG_VERSION"))]
        .map(|(key, text)| attribute(key, Value::StringValue(text.into())));
    let scoped = ScopeSpans {
        scope: Some(InstrumentationScope { name: "chaperone".into(), ..Default::default() }),
        spans: spans.into_iter().map(|span| span.0).collect(),
        ..ScopeSpans::default()
    };
    let spans = ResourceSpans {
        resource: Some(Resource { attributes: attributes.into(), ..Resource::default() }),
        scope_spans: vec![scoped],
        ..ResourceSpans::default()
    };
    ExportTraceServiceRequest { resource_spans: vec![spans] }.encode_to_vec()
}
