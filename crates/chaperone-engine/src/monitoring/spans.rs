//! The spans of a call. They hold names, counts and verdicts, and never a param or a key.

use std::sync::Arc;
use std::time::{Duration, Instant};

use chaperone_call::{Control, Refusal, Value, is_plain_id};
use chaperone_policy::{Operation, Protocol, Usd};
use chaperone_telemetry::{Answered, Span, SpanId, SpanKind, Trace};

use super::{Subject, upstream_of};
use crate::case::Case;
use crate::record::UNKNOWN;
use crate::{Arrival, Caller, Engine, Outcome, Permit};

const MAX_MODEL_BYTES: usize = 128;

/// Begun with the permit, as the backend is told its id.
#[derive(Debug)]
pub(crate) struct UpstreamSpan {
    trace: Arc<Trace>,
    id: SpanId,
    method: String,
    model: Option<String>,
}

impl Engine {
    /// Starts a trace for the request, if tracing is on and samples it.
    pub fn trace<'h>(&self, arrival: &mut Arrival, traceparent: impl FnOnce() -> Option<&'h str>) {
        if let Some(settings) = &arrival.config.settings.tracing {
            let now = Duration::from_millis(self.clock.now().0);
            arrival.trace =
                self.monitoring.tracer.begin(settings, traceparent(), arrival.started, now);
        }
    }
}

impl Arrival {
    pub fn end_trace(&self) {
        self.trace.iter().for_each(|trace| trace.end());
    }
}

impl Permit {
    /// For a traced call: the backend's `traceparent`, and whether it is in the agent's own trace.
    pub fn traceparent(&self) -> Option<(String, bool)> {
        let UpstreamSpan { trace, id, .. } = self.span.as_deref()?;
        Some((trace.traceparent(*id), trace.is_continued()))
    }
}

/// A refusal is Chaperone at work, so only an outage marks a span as failed.
pub(super) fn add_decision(
    trace: &Trace,
    subject: Subject<'_>,
    refusal: Option<&Refusal>,
    at: Instant,
) {
    let Subject { arrival, caller, operation, case } = subject;
    let laps: Vec<_> = case.iter().flat_map(|case| case.laps.until(at)).collect();
    let blocked_by = refusal.map(|refusal| refusal.control);
    let name = operation.map_or(UNKNOWN, Operation::shown_name);
    let rule = refusal.and_then(|refusal| refusal.rule.as_ref()).map(ToString::to_string);
    let call = Span::named(name)
        .text("gen_ai.agent.id", caller.map(|caller| caller.agent.id.as_str()))
        .text("gen_ai.conversation.id", caller.map(|caller| caller.session.as_str()))
        .text("chaperone.request_id", arrival.request_id.as_str())
        .text("chaperone.operation", name)
        .text("chaperone.decision", if refusal.is_some() { "blocked" } else { "allowed" })
        .text("chaperone.blocked_by", blocked_by.map(Control::name))
        .text("chaperone.rule", rule.as_deref())
        .text("chaperone.policy_version", arrival.config.version.as_str())
        .failed(blocked_by.filter(|control| *control == Control::Unavailable).map(Control::name));
    let parent = trace.add_call(call, laps.last().map_or(at, |lap| lap.start), at);
    for lap in laps.iter().rev() {
        trace.add(Span::named(lap.stage.name()), SpanId::random(), parent, lap.start, lap.end);
    }
}

impl UpstreamSpan {
    pub fn begin(case: &Case<'_>) -> Option<Box<Self>> {
        let trace = case.caller.arrival.trace.clone()?;
        let model = case.call.params.get("model").and_then(Value::as_str).filter(|model| {
            let is_plain = model.len() <= MAX_MODEL_BYTES && model.split('/').all(is_plain_id);
            case.operation.is_model_request() && is_plain
        });
        let (method, model) = (case.call.method.clone(), model.map(Into::into));
        Some(Box::new(Self { trace, id: SpanId::random(), method, model }))
    }

    pub fn end(&self, caller: &Caller, permit: &Permit, outcome: &Outcome, answered: &Answered) {
        let cost = outcome.spend.and_then(|spend| spend.nano_usd).map(|nano| Usd(nano).to_string());
        let span = self
            .described(caller, &permit.operation, outcome)
            .of_kind(SpanKind::Client)
            .text("chaperone.upstream", answered.upstream)
            .text("chaperone.cost_usd", cost.as_deref())
            .text("http.request.method", Some(self.method.as_str()).filter(|m| !m.is_empty()))
            .number("http.response.status_code", outcome.status.map(Into::into))
            .failed(answered.error);
        let (start, trace) = (permit.issued, &self.trace);
        trace.add(span, self.id, trace.root(), start, start + answered.time);
        answered.error.into_iter().for_each(|kind| trace.fail(kind));
    }

    /// Named and described as the GenAI conventions ask, where they cover the call.
    fn described(&self, caller: &Caller, operation: &Operation, outcome: &Outcome) -> Span {
        let upstream = upstream_of(operation);
        let own = operation.shown_name().split_once('.').map_or(UNKNOWN, |(_, own)| own);
        let protocol = caller.config().settings.upstream(upstream).map(|known| known.protocol);
        let provider = match protocol.filter(|_| operation.is_model_request()) {
            Some(Protocol::OpenAi) => "openai",
            Some(Protocol::Anthropic) => "anthropic",
            Some(Protocol::Gemini) => "gcp.gemini",
            _ if protocol == Some(Protocol::Mcp) && self.method.is_empty() => {
                return Span::named(format!("execute_tool {own}"))
                    .text("gen_ai.operation.name", "execute_tool")
                    .text("gen_ai.tool.name", own);
            }
            _ => return Span::named(format!("{} {upstream}", self.method).trim_start()),
        };
        let kind = match own {
            "chat" if protocol == Some(Protocol::Gemini) => "generate_content",
            "responses" => "chat",
            own => own,
        };
        // Until the provider has accepted it, the model's name is any text of the agent's.
        let is_accepted = outcome.status.is_some_and(|status| status < 300);
        let model = self.model.as_deref().filter(|_| is_accepted);
        Span::named(format!("{kind} {}", model.unwrap_or_default()).trim_end())
            .text("gen_ai.operation.name", kind)
            .text("gen_ai.provider.name", provider)
            .text("gen_ai.request.model", model)
            .number("gen_ai.usage.input_tokens", outcome.usage.map(|(input, _)| input))
            .number("gen_ai.usage.output_tokens", outcome.usage.map(|(_, output)| output))
    }
}
