"""What telemetry and alerts are sent to. Each reads or checks it as the real thing does."""

import email
import email.policy
import hmac
from dataclasses import dataclass
from datetime import datetime

from aiosmtpd.controller import Controller
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.proto.trace.v1 import trace_pb2
from prometheus_client.openmetrics.parser import text_string_to_metric_families

from tests.harness import Reply, wait_until

SECRET = "a-webhook-secret"
ROUTING_KEY = "0123456789abcdef0123456789abcdef"


class Scrape:
    """One reading of /metrics, through the strict parser of Prometheus's own client."""

    def __init__(self, proxy):
        response = proxy.admin("GET", "/metrics")
        assert response.status_code == 200
        self.text = response.text
        self.samples = [s for f in text_string_to_metric_families(self.text) for s in f.samples]

    def series(self, name, **labels):
        return [s for s in self.samples if s.name == name and labels.items() <= s.labels.items()]

    def __call__(self, name, **labels):
        return sum(sample.value for sample in self.series(name, **labels))


def wait_for_metric(proxy, name, value, **labels):
    wait_until(lambda: Scrape(proxy)(name, **labels) == value, f"{name}{labels} to be {value}")


@dataclass
class Span:
    name: str
    kind: str
    trace: str
    id: str
    parent: str
    start: int
    end: int
    failed: bool
    attributes: dict


def values_of(attributes):
    return {a.key: getattr(a.value, a.value.WhichOneof("value")) for a in attributes}


class Collector:
    """Takes OTLP over HTTP, and decodes it with OpenTelemetry's own messages."""

    def __init__(self, server):
        self.server, self.url, self.spans, self.resource = server, server.url, [], None
        server.on("/v1/traces", self.take)

    def take(self, request):
        assert request.header("content-type") == "application/x-protobuf"
        [batch] = ExportTraceServiceRequest.FromString(request.body).resource_spans
        self.resource = values_of(batch.resource.attributes)
        self.spans += [
            Span(
                span.name,
                trace_pb2.Span.SpanKind.Name(span.kind).removeprefix("SPAN_KIND_"),
                span.trace_id.hex(),
                span.span_id.hex(),
                span.parent_span_id.hex(),
                span.start_time_unix_nano,
                span.end_time_unix_nano,
                span.status.code == trace_pb2.Status.STATUS_CODE_ERROR,
                values_of(span.attributes),
            )
            for scope in batch.scope_spans
            for span in scope.spans
        ]
        return Reply(headers={"Content-Type": "application/x-protobuf"})

    def of_kind(self, kind):
        return [span for span in self.spans if span.kind == kind]

    def wait_for(self, kind):
        [span] = wait_until(lambda: self.of_kind(kind), f"a {kind} span")
        return span


class Service:
    """Keeps in `taken` what passes `check`, after it has given each answer in `refusals`."""

    def __init__(self, server):
        self.server, self.taken, self.refusals = server, [], []
        self.url = server.url + self.path
        server.on(self.path, self._answer)

    def _answer(self, request):
        if self.refusals:
            return self.refusals.pop(0)
        try:
            assert request.method == "POST"
            assert request.header("content-type") == "application/json"
            reply = self.check(request)
        except (AssertionError, KeyError, ValueError):
            return Reply(400, body="invalid_payload")
        self.taken.append(request.json)
        return reply

    def wait_for(self, count):
        wait_until(lambda: len(self.taken) >= count, f"{count} alerts at {self.path}")
        return self.taken


class Webhook(Service):
    path = "/hook"

    @property
    def config(self):
        return f"webhook: {{url: '{self.url}', secret: {SECRET}}}"

    def check(self, request):
        signed = request.header("x-chaperone-timestamp").encode() + b"." + request.body
        signature = hmac.new(SECRET.encode(), signed, "sha256").hexdigest()
        assert request.header("x-chaperone-signature") == f"sha256={signature}"
        return Reply(204)


class Slack(Service):
    """An incoming webhook, with the limits of Block Kit's header and section."""

    path = "/services/T0/B0/slack-secret"

    @property
    def config(self):
        return f"slack: '{self.url}'"

    def check(self, request):
        assert request.json["text"]
        for block in request.json["blocks"]:
            limit = {"header": 150, "section": 3000}[block["type"]]
            assert block["text"]["type"] in ("plain_text", "mrkdwn")
            assert 1 <= len(block["text"]["text"]) <= limit
        return Reply(body="ok")


class PagerDuty(Service):
    """The Events API v2. `open` holds the alerts that are not resolved."""

    path = "/v2/enqueue"

    def __init__(self, server):
        super().__init__(server)
        self.open = {}

    @property
    def config(self):
        return f"pagerduty: {{url: '{self.url}', routing_key: '{ROUTING_KEY}'}}"

    def check(self, request):
        event, key = request.json, request.json["dedup_key"]
        assert event["routing_key"] == ROUTING_KEY
        assert len(key) <= 255
        if event["event_action"] == "resolve":
            self.open.pop(key, None)
        else:
            payload = event["payload"]
            assert event["event_action"] == "trigger"
            assert 1 <= len(payload["summary"]) <= 1024
            assert payload["source"]
            assert payload["severity"] in ("critical", "error", "warning", "info")
            datetime.fromisoformat(payload["timestamp"])
            self.open[key] = payload
        return Reply(202, json={"status": "success", "dedup_key": key})


class _AnyPort(Controller):
    def _trigger_server(self):
        self.port = self.server.sockets[0].getsockname()[1]
        super()._trigger_server()


class MailServer:
    """aiosmtpd. It has no mailbox named `gone`, and first gives each answer in `refusals`."""

    def __init__(self, **options):
        self.messages, self.recipients, self.refusals = [], [], []
        self._controller = _AnyPort(
            self, "127.0.0.1", 0, server_hostname="localhost", ready_timeout=30, **options
        )
        self._controller.start()
        self.port, self.stop = self._controller.port, self._controller.stop

    def config(self, more="tls: none", to="[ops@example.com, lead@example.com]"):
        where = f"host: localhost, port: {self.port}"
        return f"email: {{{where}, from: chaperone@example.com, to: {to}, {more}}}"

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address.startswith("gone@"):
            return "550 no such mailbox"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server, _session, envelope):
        if self.refusals:
            return self.refusals.pop(0)
        self.recipients = envelope.rcpt_tos
        self.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.strict))
        return "250 OK"

    def wait_for_message(self):
        [message] = wait_until(lambda: self.messages, "an e-mail")
        return message
