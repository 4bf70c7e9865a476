//! Records as OTLP logs, in protobuf over HTTP.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use chaperone_engine::Engine;
use chaperone_policy::OtlpSink;
use chaperone_telemetry::outbound;
use opentelemetry_proto::tonic::collector::logs::v1::{
    ExportLogsServiceRequest, ExportLogsServiceResponse,
};
use opentelemetry_proto::tonic::common::v1::any_value::Value;
use opentelemetry_proto::tonic::common::v1::{AnyValue, InstrumentationScope, KeyValue};
use opentelemetry_proto::tonic::logs::v1::{LogRecord, ResourceLogs, ScopeLogs, SeverityNumber};
use opentelemetry_proto::tonic::resource::v1::Resource;
use prost::Message;
use reqwest::header::{CONTENT_TYPE, HeaderMap};
use reqwest::{Client, StatusCode, Url};

use crate::feed::{Delivered, Sink};
use crate::follow::Batches;
use crate::record::Record;
use crate::state::Cursor;
use crate::{SinkError, http};

const LOGS_PATH: &str = "/v1/logs";
const TIMEOUT: Duration = Duration::from_secs(30);
const MAX_ANSWER_BYTES: usize = 64 << 10;
/// The fields that are also attributes, each after `chaperone.`.
const ATTRIBUTES: [&str; 7] =
    ["request_id", "agent_id", "session", "user", "endpoint", "blocked_by", "action"];

pub(crate) struct Otlp {
    engine: Arc<Engine>,
    client: Client,
    url: Url,
    headers: HeaderMap,
    resource: Resource,
    batches: Batches,
    /// The most records in one request. It shrinks when the receiver finds one too large.
    most: usize,
}

impl Otlp {
    pub fn new(
        settings: &OtlpSink,
        engine: Arc<Engine>,
        tenant: Option<&str>,
        log: &str,
    ) -> Result<Self, SinkError> {
        let url = settings.endpoint.clone();
        let mut url = url.ok_or(SinkError::Config("sinks.otlp needs an endpoint"))?;
        let base = url.path().trim_end_matches('/').trim_end_matches(LOGS_PATH);
        url.set_path(&[base, LOGS_PATH].concat());
        let service = settings.service_name.as_deref().unwrap_or("chaperone");
        let mut attributes = vec![text("service.name", service), text("chaperone.log", log)];
        attributes.extend(tenant.map(|tenant| text("chaperone.tenant", tenant)));
        Ok(Self {
            engine,
            client: http::client(settings.ca_file.as_ref(), TIMEOUT)?,
            url,
            headers: settings.headers.clone(),
            resource: Resource { attributes, ..Resource::default() },
            batches: Batches::default(),
            most: usize::MAX,
        })
    }

    /// Gives the number of records that the receiver turned down for good.
    async fn send(&mut self, batch: &[Record]) -> Result<u64, SinkError> {
        let erasures = self.engine.erasures()?.into_iter();
        let erased: HashMap<_, _> = erasures.map(|one| (one.user_digest, one.through)).collect();
        let is_kept = |record: &&Record| {
            let through = record.user_digest().and_then(|digest| erased.get(&digest));
            through.is_none_or(|through| record.time() > *through)
        };
        let log_records: Vec<_> = batch.iter().filter(is_kept).map(log_record).collect();
        let count = log_records.len();
        if count == 0 {
            return Ok(0);
        }
        let request = self.client.post(self.url.clone()).headers(self.headers.clone());
        let request = request.header(CONTENT_TYPE, "application/x-protobuf");
        let response = request.body(self.export(log_records)).send().await?;
        match response.status() {
            // One record that can never fit must not hold up all that follow.
            StatusCode::PAYLOAD_TOO_LARGE if batch.len() == 1 => return Ok(1),
            status if status.is_success() => {}
            status => {
                if status == StatusCode::PAYLOAD_TOO_LARGE {
                    self.most = batch.len() / 2;
                }
                return Err(SinkError::Refused(status.to_string()));
            }
        }
        let answer = outbound::read_body(response, MAX_ANSWER_BYTES).await.unwrap_or_default();
        let answer = ExportLogsServiceResponse::decode(answer.as_slice()).unwrap_or_default();
        let rejected = answer.partial_success.map_or(0, |part| part.rejected_log_records);
        Ok(rejected.clamp(0, count as i64).unsigned_abs())
    }

    fn export(&self, log_records: Vec<LogRecord>) -> Vec<u8> {
        let scope = InstrumentationScope { name: "chaperone.audit".into(), ..Default::default() };
        let logs = ResourceLogs {
            resource: Some(self.resource.clone()),
            scope_logs: vec![ScopeLogs { scope: Some(scope), log_records, ..Default::default() }],
            ..Default::default()
        };
        ExportLogsServiceRequest { resource_logs: vec![logs] }.encode_to_vec()
    }
}

impl Sink for Otlp {
    fn place(&self) -> String {
        self.url.origin().ascii_serialization() + self.url.path()
    }

    async fn deliver(&mut self, cursor: &Cursor) -> Result<Option<Delivered>, SinkError> {
        let (batch, missing) = self.batches.next(self.engine.audit().folder(), cursor).await?;
        let (batch, later) = batch.split_at(batch.len().min(self.most));
        let Some(last) = batch.last() else { return Ok(None) };
        if !later.is_empty() {
            self.batches.rewind();
        }
        let rejected = self.send(batch).await.inspect_err(|_| self.batches.rewind())?;
        // One large record must not keep the batches small for ever.
        self.most = self.most.saturating_add(self.most / 8 + 1);
        Ok(Some(Delivered::up_to(last, missing + rejected)))
    }
}

fn log_record(record: &Record) -> LogRecord {
    let is_notable = record.kind == "alert" || record.outcome().is_some_and(|o| o != "allowed");
    let (severity, name) =
        if is_notable { (SeverityNumber::Warn, "WARN") } else { (SeverityNumber::Info, "INFO") };
    let mut attributes = vec![
        text("log.record.uid", record.hash()),
        attribute("chaperone.seq", Value::IntValue(record.seq.cast_signed())),
    ];
    attributes.extend(record.outcome().map(|outcome| text("chaperone.outcome", outcome)));
    for field in ATTRIBUTES {
        attributes.extend(record.field(field).map(|it| text(&format!("chaperone.{field}"), it)));
    }
    // Nothing here depends on when it is sent, so a repeat is the same byte for byte.
    let nanos = record.time().0.saturating_mul(1_000_000);
    LogRecord {
        time_unix_nano: nanos,
        observed_time_unix_nano: nanos,
        severity_number: severity.into(),
        severity_text: name.into(),
        event_name: format!("chaperone.{}", record.kind),
        body: Some(AnyValue { value: Some(Value::StringValue(record.text.clone())) }),
        attributes,
        ..LogRecord::default()
    }
}

fn text(key: &str, value: &str) -> KeyValue {
    attribute(key, Value::StringValue(value.into()))
}

fn attribute(key: &str, value: Value) -> KeyValue {
    KeyValue { key: key.into(), value: Some(AnyValue { value: Some(value) }), ..Default::default() }
}
