"""Spans over OTLP."""

import threading
import time

import pytest

from tests.harness import Reply, allowed, key_of, wait_until
from tests.harness.backend import hang
from tests.mcp_upstreams.clients import Scripted
from tests.mcp_upstreams.clients import call as call_tool
from tests.monitoring.receivers import Scrape, wait_for_metric
from tests.monitoring.sample import POLICY, UPSTREAMS, chat

TRACE, PARENT = "4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"
SENT = {"traceparent": f"00-{TRACE}-{PARENT}-01", "tracestate": "vendor=1"}
STAGES = [
    "schema_validation",
    "agent_identity",
    "parameter_guards",
    "content_inspection",
    "taint_tracking",
    "risk",
    "approval",
    "credential",
    "rate_limiting",
    "audit",
]


def traced(collector, more=""):
    return f"{UPSTREAMS}tracing: {{endpoint: '{collector.url}', {more}}}"


@pytest.fixture
def proxy(chaperone, collector):
    return chaperone(POLICY, traced(collector))


def test_a_call_its_controls_and_its_upstream_continue_the_agents_trace(proxy, backend, collector):
    response = allowed(proxy.get("/tickets/1", headers=SENT))
    call, upstream = collector.wait_for("SERVER"), collector.wait_for("CLIENT")
    assert (call.name, call.trace, call.parent) == ("api.ticket", TRACE, PARENT)
    assert call.attributes["gen_ai.agent.id"] == "bot"
    assert call.attributes["chaperone.request_id"] == response.headers["x-request-id"]
    assert abs(call.start / 1e9 - time.time()) < 600

    steps = [*collector.of_kind("INTERNAL"), upstream]
    assert [span.name for span in steps] == [*STAGES, "GET api"]
    assert {(span.trace, span.parent) for span in steps} == {(TRACE, call.id)}
    times = [call.start, *(at for span in steps for at in (span.start, span.end)), call.end]
    assert times == sorted(times)
    assert upstream.attributes["http.response.status_code"] == 200
    assert backend.last.all("traceparent") == [f"00-{TRACE}-{upstream.id}-01"]
    assert backend.last.header("tracestate") == "vendor=1"


def test_a_refused_call_ends_at_its_control_and_is_no_error(proxy, collector):
    proxy.get("/tickets/101")
    call = collector.wait_for("SERVER")
    assert (call.parent, call.failed) == ("", False)
    assert call.attributes["chaperone.blocked_by"] == "parameter_guards"
    assert [span.name for span in collector.spans if span is not call] == STAGES[:3]


def test_an_upstream_that_fails_marks_its_span_and_the_call(proxy, backend, collector):
    backend.default = Reply(503)
    proxy.get("/tickets/1")
    for span in [collector.wait_for("SERVER"), collector.wait_for("CLIENT")]:
        assert (span.failed, span.attributes["error.type"]) == (True, "5xx")


def test_a_model_request_has_the_genai_attributes(proxy, backend, collector):
    allowed(chat(proxy, backend, ["lookup"]))
    model = collector.wait_for("CLIENT")
    assert model.name == "chat small"
    assert {key: value for key, value in model.attributes.items() if "gen_ai" in key} == {
        "gen_ai.operation.name": "chat",
        "gen_ai.provider.name": "openai",
        "gen_ai.request.model": "small",
        "gen_ai.usage.input_tokens": 1000,
        "gen_ai.usage.output_tokens": 500,
    }
    [function] = [span for span in collector.spans if span.name == "function.lookup"]
    assert function.parent == collector.wait_for("SERVER").id
    assert [span.name for span in collector.spans if span.parent == function.id] == STAGES


def test_an_mcp_tool_has_the_genai_attributes(chaperone, backend, collector):
    Scripted(backend)
    policy = 'agents: {bot: {keys: ["${BOT_KEY}"], allow: ["tools.*"]}}'
    upstreams = 'upstreams: {tools: {url: "${BACKEND}/mcp", protocol: mcp}}'
    proxy = chaperone(policy, f"{upstreams}\ntracing: {{endpoint: '{collector.url}'}}")
    allowed(call_tool(proxy, "read"))
    tool = collector.wait_for("CLIENT")
    assert (tool.name, tool.attributes["gen_ai.tool.name"]) == ("execute_tool read", "read")
    assert backend.last.all("traceparent") == [f"00-{tool.trace}-{tool.id}-01"]


def test_no_param_prompt_or_key_reaches_the_collector(proxy, backend, collector):
    proxy.get("/tickets/1?note=private-query", prompt="private-prompt")
    proxy.get("/tickets/private-id")
    proxy.get("/private-path")
    proxy.get("/tickets/1", key="private-key")
    chat(proxy, backend, model="private-model", text="private-text")
    assert proxy.stop() == 0
    assert len(collector.of_kind("SERVER")) == 5
    sent = b"".join(request.body for request in collector.server.requests)
    assert b"private" not in sent
    assert key_of("bot").encode() not in sent


@pytest.mark.parametrize("config", ["", "tracing: {endpoint: '${UNSET:-}'}"])
@pytest.mark.parametrize("header", [SENT["traceparent"], "not valid"])
def test_with_tracing_off_the_agents_header_passes_unchanged(chaperone, backend, config, header):
    allowed(
        chaperone(POLICY, UPSTREAMS + config).get("/tickets/1", headers={"traceparent": header})
    )
    assert backend.last.all("traceparent") == [header]


def test_a_header_that_is_not_valid_starts_a_new_trace(proxy, backend, collector):
    allowed(proxy.get("/tickets/1", headers=SENT | {"traceparent": "00-nonsense"}))
    upstream = collector.wait_for("CLIENT")
    assert backend.last.all("traceparent") == [f"00-{upstream.trace}-{upstream.id}-01"]
    assert backend.last.header("tracestate") is None


def test_the_agents_sampling_is_followed_and_the_rest_is_the_configs(chaperone, backend, collector):
    proxy = chaperone(POLICY, traced(collector, "sample: 0"))
    unsampled = f"00-{'1' * 32}-{PARENT}-00"
    for headers in [SENT, {}, {"traceparent": unsampled}]:
        allowed(proxy.get("/tickets/1", headers=headers))
    proxy.get("/gateway/health", headers=SENT)
    assert proxy.stop() == 0
    assert [span.trace for span in collector.of_kind("SERVER")] == [TRACE]
    assert backend.last.all("traceparent") == [unsampled]


def test_a_reload_turns_tracing_on(chaperone, collector):
    proxy = chaperone(POLICY, UPSTREAMS)
    proxy.write_config(traced(collector, "service_name: edge, headers: {x-team-key: abc}"))
    proxy.reload()
    proxy.get("/tickets/1")
    collector.wait_for("SERVER")
    assert collector.resource["service.name"] == "edge"
    assert collector.server.last.header("x-team-key") == "abc"


def test_a_busy_collector_is_tried_again(proxy, collector):
    answers = [lambda _: Reply(503), collector.take]
    collector.server.on("/v1/traces", lambda request: answers.pop(0)(request))
    proxy.get("/tickets/1")
    collector.wait_for("SERVER")
    wait_for_metric(proxy, "gateway_spans_total", len(collector.spans), outcome="exported")


def test_a_stuck_collector_costs_spans_and_no_calls(proxy, collector):
    is_stuck = threading.Event()
    collector.server.on("/v1/traces", lambda request: is_stuck.set() or hang(request))
    proxy.get("/tickets/1")
    wait_until(is_stuck.is_set)
    with proxy.connect() as connection:
        for _ in range(2100):
            headers = [("Host", proxy.address), *proxy.headers().items()]
            connection.send_head("GET /tickets/1 HTTP/1.1", headers)
            assert connection.read_response().status_code == 200
    assert Scrape(proxy)("gateway_spans_total", outcome="dropped") > 0
    assert proxy.stop() == 0
