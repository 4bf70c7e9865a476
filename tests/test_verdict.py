"""The body of a refusal, and /gateway/secure, which gives a verdict without forwarding."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.harness import allowed, refused

POLICY = """
operations:
  api.refund:
    match: POST /refunds
    schema: {properties: {amount: {type: number}, customer_id: {type: string}}}
    guards: {amount: {max: 500}}
    origins: {customer_id: [backend]}
    rate: 1/1h
  api.ticket: {match: "GET /tickets/{id}", guards: {id: {max: 100}}}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"], trust_user: false, on_taint: block}
  idle: {keys: ["${IDLE_KEY}"]}
"""
FIVE = [
    "schema_validation",
    "agent_identity",
    "parameter_guards",
    "taint_tracking",
    "rate_limiting",
]


@pytest.fixture
def proxy(chaperone):
    return chaperone(POLICY)


def outcomes(verdict):
    checks = verdict["security_checks"]
    return [checks[name] and checks[name]["passed"] for name in FIVE]


def secure(proxy, params, agent="bot", **rest):
    body = {"endpoint": "/refunds", "method": "POST", "params": params} | rest
    return proxy.post("/gateway/secure", json=body, agent=agent)


def test_a_refusal_has_the_documented_shape(proxy):
    answer = proxy.post("/refunds", json={"amount": 5000})
    verdict = refused(answer, 403, "parameter_guards")
    assert answer.headers["content-type"] == "application/json"
    assert verdict["request_id"] == answer.headers["x-request-id"]
    assert abs(datetime.fromisoformat(verdict["timestamp"]) - datetime.now(UTC)) < timedelta(
        hours=1
    )
    assert verdict["security_checks"]["parameter_guards"]["details"]
    assert verdict["error"] == {
        "type": "chaperone_refused",
        "code": "parameter_guards",
        "message": verdict["reason"],
    }


def test_the_controls_run_in_order_and_those_not_reached_are_null(proxy):
    allowed(proxy.post("/refunds", json={"amount": 1}))
    dictated = {"customer_id": "c-77"}
    answers = [
        proxy.post("/refunds", json=dictated | {"amount": "x"}, agent="idle"),
        proxy.post("/refunds", json=dictated | {"amount": 501}, agent="idle"),
        proxy.post("/refunds", json=dictated | {"amount": 501}, prompt="refund c-77"),
        proxy.post("/refunds", json=dictated | {"amount": 1}, prompt="refund c-77"),
        proxy.post("/refunds", json={"amount": 1}),
    ]
    for index, answer in enumerate(answers):
        verdict = refused(answer, [400, 403, 403, 403, 429][index], FIVE[index])
        assert outcomes(verdict) == [True] * index + [False] + [None] * (4 - index)


def test_health_needs_no_key(proxy):
    assert allowed(proxy.get("/gateway/health", agent=None)).json()["status"]


def test_the_gateway_prefix_is_never_forwarded(chaperone, backend):
    proxy = chaperone(POLICY.replace("GET /tickets/{id}", "* /{*id}").replace("{max: 100}", "{}"))
    refused(proxy.get("/gateway/other"), 403, "schema_validation", "reserved")
    assert backend.requests == []


def test_secure_gives_the_verdict_with_200_and_forwards_nothing(proxy, backend):
    verdict = refused(secure(proxy, {"amount": 501}), 200, "parameter_guards", "500")
    assert outcomes(verdict) == [True, True, False, None, None]
    verdict = allowed(secure(proxy, {"amount": 5})).json()
    assert (verdict["allowed"], verdict["blocked_by"]) == (True, None)
    assert outcomes(verdict) == [True] * 5
    assert backend.requests == []


def test_a_call_that_secure_allows_counts_against_limits(proxy):
    assert secure(proxy, {"amount": 5}).json()["allowed"]
    refused(secure(proxy, {"amount": 5}), 200, "rate_limiting")
    refused(proxy.post("/refunds", json={"amount": 5}), 429, "rate_limiting")


def test_secure_reads_path_parameters_and_the_users_prompt(proxy):
    assert secure(proxy, {}, endpoint="/tickets/7", method="GET").json()["allowed"]
    refused(secure(proxy, {}, endpoint="/tickets/101", method="GET"), 200, "parameter_guards")
    answer = secure(proxy, {"customer_id": "c-77"}, user_prompt="refund c-77")
    refused(answer, 200, "taint_tracking", "customer_id")


def test_secure_refuses_what_is_not_described_or_granted(proxy):
    refused(secure(proxy, {}, endpoint="/unknown"), 200, "schema_validation")
    refused(secure(proxy, {"amount": 5}, agent="idle"), 200, "agent_identity")


def test_secure_needs_a_key_and_a_readable_question(proxy):
    refused(secure(proxy, {}, agent=None), 401, "agent_identity")
    for body in [b"{", b"[]", b'{"params": {}}', b'{"endpoint": 7}']:
        answer = proxy.raw("POST /gateway/secure", [("Content-Type", "application/json")], body)
        refused(answer, 400, "schema_validation")
