"""An upstream with several addresses."""

import pytest

from tests.harness import Reply, allowed, wait_until
from tests.harness.backend import reset

POLICY = """
operations:
  api.any: {match: "* /{*rest}"}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"]}
"""


@pytest.fixture
def pair(backends):
    return [backends(), backends()]


def config(pair, more=""):
    return f"upstreams:\n  api: {{url: {[backend.url for backend in pair]}, prefix: /, {more}}}"


def calls(backend):
    return [request for request in backend.requests if request.path != "/healthz"]


def health(proxy):
    return [entry["up"] for entry in proxy.admin("GET", "/admin/upstreams").json()["addresses"]]


def test_calls_take_turns_and_go_elsewhere_when_an_address_is_dead(chaperone, pair):
    proxy = chaperone(POLICY, config(pair, "health: {every: 1h}"))
    for _ in range(4):
        allowed(proxy.post("/pay"))
    for backend in pair:
        assert [call.header("host") for call in calls(backend)] == [f"127.0.0.1:{backend.port}"] * 2
    pair[0].stop()
    for _ in range(6):
        allowed(proxy.raw("POST /pay"))
    assert health(proxy) == [False, True]
    proxy.reload()
    assert health(proxy) == [False, True]
    series = f'gateway_upstream_up{{upstream="api",address="{pair[0].url}"}} 0'
    assert series in proxy.admin("GET", "/metrics").text
    pair[1].stop()
    assert proxy.post("/pay").json()["error"]["code"] == "upstream_unreachable"


def test_a_call_that_was_sent_is_never_tried_elsewhere(chaperone, pair):
    pair[0].default = reset
    proxy = chaperone(POLICY, config(pair, "health: {every: 1h}"))
    statuses = [proxy.post("/pay", json={"number": n}).status_code for n in range(8)]
    assert statuses.count(502) == len(calls(pair[0])) == 2
    sent = [call.json["number"] for backend in pair for call in calls(backend)]
    assert sorted(sent) == list(range(8))


def test_an_address_that_fails_its_check_gets_no_calls_until_it_passes(chaperone, pair):
    pair[0].on("/healthz", Reply(503))
    proxy = chaperone(POLICY, config(pair, "health: {path: /healthz, every: 50ms, timeout: 20s}"))
    wait_until(lambda: health(proxy) == [False, True])
    for _ in range(4):
        allowed(proxy.get("/notes"))
    assert calls(pair[0]) == []
    pair[1].on("/healthz", Reply(503))
    wait_until(lambda: health(proxy) == [False, False])
    allowed(proxy.get("/notes"))
    pair[0].on("/healthz", Reply(204))
    wait_until(lambda: health(proxy) == [True, False])


def serve_mcp(backend):
    """Each address knows only the sessions that it has opened."""

    def answer(request):
        own = f"session-at-{backend.port}"
        if request.json["method"] != "initialize" and request.header("mcp-session-id") != own:
            return Reply(404)
        result = {"jsonrpc": "2.0", "id": request.json["id"], "result": {}}
        return Reply(json=result, headers={"Mcp-Session-Id": own})

    backend.default = answer
    backend.on("/healthz", Reply())


def test_an_mcp_session_stays_with_its_address_from_any_node(chaperone, pair, redis):
    policy = 'agents: {bot: {keys: ["${BOT_KEY}"], allow: ["api.*"]}}'
    settings = config(pair, "protocol: mcp, health: {path: /healthz, every: 50ms, timeout: 20s}")
    for backend in pair:
        serve_mcp(backend)
    nodes = [chaperone(policy, settings), chaperone(policy, settings)]

    def ask(node, method, session=None):
        params = {"protocolVersion": "2025-11-25", "capabilities": {}} if not session else {}
        message = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        return node.post("/", json=message, headers={"Mcp-Session-Id": session} if session else {})

    first = allowed(ask(nodes[0], "initialize")).headers["mcp-session-id"]
    usual = next(backend for backend in pair if first.endswith(f"-{backend.port}"))
    usual.on("/healthz", Reply(503))
    wait_until(lambda: not all(health(nodes[0])))
    second = allowed(ask(nodes[0], "initialize")).headers["mcp-session-id"]
    assert second != first
    allowed(ask(nodes[0], "ping", first))
    usual.on("/healthz", Reply())
    wait_until(lambda: all(health(nodes[0])))
    for node in nodes:
        for session in (first, second, second):
            allowed(ask(node, "ping", session))
    usual.stop()
    assert ask(nodes[1], "ping", first).status_code == 404


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("url: ['http://a.example/v1', 'http://b.example/v2']", "the same path"),
        ("url: ['http://a.example', 'http://a.example:80/']", "twice"),
        ("url: []", "missing key `url`"),
        ("url: 'http://a.example', health: {path: healthz}", "starts with a slash"),
        ("url: 'http://a.example', health: {failures: 0}", "at least 1"),
    ],
)
def test_a_mistake_in_the_addresses_is_named(chaperone, keys, cause):
    done = chaperone(POLICY, f"upstreams: {{api: {{{keys}}}}}", start=False).cli("check")
    assert done.returncode == 1
    assert cause in done.output
