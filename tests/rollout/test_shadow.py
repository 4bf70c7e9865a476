"""Shadow mode records what would have been stopped, and lets it through."""

from tests.harness import Reply, allowed, refused
from tests.inspection.texts import ATTACK
from tests.mcp_upstreams import clients as mcp
from tests.mcp_upstreams.conftest import upstreams
from tests.models.clients import Chat
from tests.models.conftest import UPSTREAMS
from tests.models.provider import Provider
from tests.rollout.traffic import spared, stats

POLICY = """
operations:
  api.note: {match: GET /notes/all}
  api.wipe: {match: POST /wipe}
  api.refund:
    match: POST /refunds
    guards: {amount: {max: 100}}
    approval: {when: params.amount > 50}
    rate: 2/1h
  api.trial: {match: POST /trial, shadow: true, guards: {amount: {max: 1}}, rate: 1/1h}
agents:
  bot:
    keys: ["${BOT_KEY}"]
    shadow: true
    allow: [api.note, api.refund]
    injection: block
    circuit_breaker: 20/1h
  strict: {keys: ["${STRICT_KEY}"], allow: [api.trial, api.refund], rate: 3/1h}
  stranger: {keys: ["${STRANGER_KEY}"], allow: [api.note]}
"""


def test_an_agent_in_shadow_mode_is_told_nothing_and_the_operator_all(chaperone, backend):
    proxy = chaperone(POLICY)

    def refund(amount):
        return spared(proxy, proxy.post("/refunds", json={"amount": amount}))

    assert refund(5000) == {
        "outcome": "refused",
        "blocked_by": "parameter_guards",
        "reason": "amount 5000 is above the maximum of 100",
        "rule": {"file": "policies/policy.yaml", "line": 7},
    }
    assert backend.last.json == {"amount": 5000}
    assert refund(60)["outcome"] == "held"
    assert proxy.admin("GET", "/admin/approvals").json()["approvals"] == []
    # As under enforcement, those two have used none of the rate.
    assert [refund(1), refund(2)] == [None, None]
    assert refund(3)["blocked_by"] == "rate_limiting"
    assert spared(proxy, proxy.post("/wipe"))["blocked_by"] == "agent_identity"
    record = proxy.records(allowed(proxy.get("/people/kim@example.com")))[0]
    assert (record["endpoint"], backend.last.path) == (
        "api.(undescribed)",
        "/people/kim@example.com",
    )
    assert "kim@" not in str(proxy.audit())

    backend.on("/notes/all", Reply(json={"text": ATTACK}))
    assert allowed(proxy.get("/notes/all")).json() == {"text": ATTACK}

    totals = stats(proxy)
    shadow = totals["shadow"]
    assert (shadow["agents"], shadow["operations"]) == (["bot"], ["api.trial"])
    assert (totals["blocked"], shadow["let_through"], shadow["by_control"]["approval"]) == (0, 5, 1)
    assert len(proxy.admin("GET", "/admin/history?shadow=true").json()["records"]) == 5
    metrics = proxy.admin("GET", "/metrics").text
    assert 'gateway_shadowed_total{control="rate_limiting"} 1' in metrics
    assert 'gateway_in_shadow{kind="agent"} 1' in metrics


def test_who_calls_and_how_a_call_reads_are_still_enforced(chaperone, backend):
    proxy = chaperone(POLICY, "limits: {request_body: 1KiB}")
    refused(proxy.get("/notes/all", key="not-a-key"), 401, "agent_identity")
    refused(proxy.post("/anything", json={"text": "a" * 2000}), 413, "schema_validation")
    refused(proxy.raw("GET /a/../notes/all"), 400, "schema_validation", "dot segment")
    refused(proxy.get("/notes/ALL"), 403, "schema_validation", "another spelling")
    twice = proxy.post("/refunds?amount=1", json={"amount": 5000})
    refused(twice, 400, "schema_validation", "more than one value")

    refused(proxy.post("/gateway/access", json={"operation": "api.wipe"}), 403, "agent_identity")
    token = allowed(proxy.post("/gateway/access", json={"operation": "api.note"})).json()["token"]
    for path in ["/wipe", "/anything"]:
        refused(proxy.post(path, key=token), 403, "agent_identity", "the token is for")
    allowed(proxy.admin("POST", "/admin/agents/bot/freeze"))
    refused(proxy.post("/wipe"), 403, "agent_identity", "frozen")
    assert backend.requests == []


def test_an_operation_in_shadow_mode_opens_nothing_else(chaperone):
    proxy = chaperone(POLICY)

    def trial(amount, agent="strict"):
        return proxy.post("/trial", json={"amount": amount}, agent=agent)

    refused(trial(1, "stranger"), 403, "agent_identity", "no grant")
    refused(proxy.post("/refunds", json={"amount": 500}, agent="strict"), 403, "parameter_guards")
    refused(proxy.get("/anything", agent="strict"), 403, "schema_validation")
    assert spared(proxy, trial(1)) is None
    assert "api.trial has reached" in spared(proxy, trial(1))["reason"]
    assert spared(proxy, trial(9))["blocked_by"] == "parameter_guards"
    refused(trial(9), 429, "rate_limiting", "strict has reached")


def test_an_agent_in_shadow_mode_sees_and_calls_every_tool(chaperone, backends):
    server = mcp.Scripted(backends())
    policy = 'agents: {bot: {keys: ["${BOT_KEY}"], shadow: true}}'
    proxy = chaperone(policy, upstreams(f'url: "{server.backend.url}/mcp"'))
    [tool, *_] = mcp.result(mcp.send(proxy, "tools/list"))["tools"]
    assert "no grant" in spared(proxy, mcp.call(proxy, tool["name"]))["reason"]
    assert server.got("tools/call")


def test_models_functions_and_budgets_are_shadowed_and_redaction_goes_on(chaperone, backend):
    provider = Provider(backend)
    provider.turn.calls = [("delete_all", {})]
    policy = """
    agents:
      bot: {keys: ["${BOT_KEY}"], shadow: true, check_functions: true, redact: [EMAIL_ADDRESS]}
      poor: {keys: ["${POOR_KEY}"], shadow: true, allow: [openai.chat], budget: {tokens: 1/1h}}
      strict:
        keys: ["${STRICT_KEY}"]
        allow: [{operation: "*", guards: {model: {allowed: [small]}}}]
    """
    proxy = chaperone(policy, UPSTREAMS)
    assert Chat(proxy).ask("Write to kim@example.com").calls == provider.turn.calls
    assert b"REDACTED-EMAIL" in backend.last.body
    Chat(proxy, "poor").ask()
    by_control = stats(proxy)["shadow"]["by_control"]
    assert (by_control["agent_identity"], by_control["budget"]) == (2, 1)

    def secure(endpoint, **params):
        asked = {"endpoint": endpoint, "params": params}
        return proxy.post("/gateway/secure", json=asked, agent="strict").json()["blocked_by"]

    assert secure("/openai/v1/chat/completions", model="small", messages=[]) is None
    assert secure("/gemini/v1beta/models/large:generateContent", contents=[]) == "parameter_guards"
