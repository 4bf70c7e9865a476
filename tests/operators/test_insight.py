"""What the admin API tells of the past, the present policy, and a call that is not made."""

import pytest

from tests.harness import allowed, key_of, refused, wait_until
from tests.operators.shop import PAYMENT, PLANTED, POLICY, hold_a_payment, read


def found(proxy, **query):
    records = read(proxy, "/admin/history", kind="decision", **query)["records"]
    return [record["request_id"] for record in records]


def dry_run(proxy, operation, params, agent="bot", **rest):
    body = {"agent_id": agent, "operation": operation, "params": params, **rest}
    return allowed(proxy.admin("POST", "/admin/dry-run", json=body)).json()


def test_the_history_is_searched_by_field_and_by_text_across_a_restart(proxy):
    for name, agent, ticket in [("a", "bot", 77), ("b", "intern", 101), ("c", "intern", 3)]:
        proxy.get(f"/tickets/{ticket}", agent=agent, headers={"X-Request-ID": name})
    proxy.stop()
    proxy.start().post("/notes", json={}, session="s", headers={"X-Request-ID": "d"})
    for query, expected in [
        ({}, "dcba"),
        ({"agent_id": "intern"}, "cb"),
        ({"agent_id": "inter"}, ""),
        ({"agent_id": "intern", "outcome": "allowed"}, "c"),
        ({"outcome": "held"}, "d"),
        ({"outcome": "refused"}, "b"),
        ({"blocked_by": "parameter_guards"}, "b"),
        ({"endpoint": "api.note", "session": "s"}, "d"),
        ({"q": "ABOVE the max"}, "b"),
        ({"q": '"id":"77"'}, "a"),
        ({"q": "policy_version"}, ""),
        ({"since": "2999-01-01"}, ""),
        ({"since": "2001-01-01", "until": "2999-01-01"}, "dcba"),
    ]:
        assert found(proxy, **query) == list(expected), query
    first = read(proxy, "/admin/history", kind="decision", limit=3)
    assert found(proxy, before=first["next_before"]) == ["a"]
    assert read(proxy, "/admin/history", q="nowhere")["next_before"] is None


@pytest.mark.parametrize("query", [{"agent": "bot"}, {"q": "x" * 300}, {"since": "lately"}])
def test_a_bad_search_is_refused(proxy, query):
    assert proxy.admin("GET", "/admin/history", params=query).status_code == 400


def test_an_event_opens_to_each_controls_verdict_and_the_rules_line(proxy):
    proxy.post("/payments", json={"amount": 900})
    path = f"/admin/events/{read(proxy, '/events')['events'][0]['seq']}"
    opened = read(proxy, path)
    verdicts = [own["verdict"] for own in opened["controls"]]
    assert verdicts == ["passed", "passed", "refused"] + ["not_reached"] * 6
    line = opened["event"]["rule"]["line"] - opened["excerpt"]["first_line"]
    assert opened["excerpt"]["lines"][line] == "      amount: {max: 500}"
    proxy.write_policy("\n" + POLICY)
    proxy.reload()
    assert read(proxy, path)["excerpt"] is None
    assert proxy.admin("GET", "/admin/events/999").status_code == 404


def test_a_timeline_traces_a_held_value_to_the_result_that_supplied_it(proxy):
    proxy.get("/tickets/1", session="inbox")
    proxy.get("/tickets/8", session="inbox", agent="intern")
    approval = hold_a_payment(proxy)
    wait_until(lambda: len(read(proxy, "/admin/history", kind="result")["records"]) == 3)
    timeline = read(proxy, "/admin/timeline", agent_id="bot", session="inbox")
    _, ticket, payment = timeline["calls"]
    assert (ticket["result"]["status"], payment["result"]) == (200, None)
    ends = {"echo": False, "from": ticket["decision"]["seq"], "to": payment["decision"]["seq"]}
    assert timeline["paths"] == [
        {"field": "iban", "value": PLANTED, "source": "api.ticket", **ends}
    ]
    assert timeline["approvals"][approval]["status"] == "pending"
    (session,) = read(proxy, "/admin/sessions", agent_id="bot")["sessions"]
    assert (session["allowed"], session["held"], session["untraced"]) == (2, 1, 1)


def test_the_overview_and_the_agents_add_up_the_calls(proxy):
    for ticket in [1, 101, 102]:
        proxy.get(f"/tickets/{ticket}", agent="intern")
    allowed(proxy.post("/exports", json={}))
    overview = read(proxy, "/admin/overview", range="1h")
    assert sum(point["allowed"] for point in overview["points"]) == 2
    assert overview["total"]["block_rate"] == 50
    assert 0 < overview["total"]["decision_us"]["p50"] <= overview["total"]["decision_us"]["p99"]
    assert overview["blocks_by_control"] == {"parameter_guards": 2}
    assert overview["refused_by_agent"] == {"intern": 2}
    bot, intern = read(proxy, "/admin/agents")["agents"]
    assert bot["budgets"] == [{"unit": "usd", "limit": "1", "used": "0.25", "window": "1h"}]
    assert [grant["operation"] for grant in intern["grants"]] == ["api.ticket"]
    assert len(intern["written_keys"]) == 1


def test_a_list_of_many_agents_with_many_operations_is_cut_short_and_says_so(chaperone):
    operations = "".join(f"  api.read{n}: {{match: GET /{n}}}\n" for n in range(300))
    agents = "".join(f"  wide{n}: {{allow: [api.*]}}\n" for n in range(399))
    proxy = chaperone(
        f"operations:\n{operations}agents:\n  narrow: {{allow: [api.read7]}}\n{agents}"
    )
    narrow, wide = read(proxy, "/admin/agents")["agents"][:2]
    assert (narrow["operations"], narrow["truncated"]) == (["api.read7"], False)
    assert (len(wide["operations"]), wide["truncated"]) == (250, True)


def test_the_policy_in_force_is_shown_without_secrets_beside_a_failed_reload(proxy):
    plain = "  old: {keys: [plain-key-1], webhook: {url: 'http://127.0.0.1/h00k', secret: hush}}"
    proxy.write_policy(f"{POLICY}{plain}  # was plain-key-0\n")
    proxy.reload()
    proxy.write_policy("agents: {bot: {rate: often}}")
    assert proxy.admin("POST", "/admin/reload").status_code == 400
    answer = proxy.admin("GET", "/admin/policy")
    for secret in ["plain-key", "h00k", "hush", key_of("bot")]:
        assert secret not in answer.text
    assert answer.json()["files"][0]["lines"][:-1] == POLICY.splitlines()
    assert "policy.yaml:1" in answer.json()["last_reload"]["errors"][0]


def test_a_dry_run_sends_counts_raises_and_records_nothing(chaperone, backend, store):
    proxy = chaperone(POLICY)
    for _ in range(5):
        assert dry_run(proxy, "api.export", {})["allowed"]
    assert dry_run(proxy, "api.note", {})["held"]
    assert read(proxy, "/admin/approvals")["total"] == 0
    assert read(proxy, "/stats")["total_requests"] == 0
    assert read(proxy, "/admin/history")["records"] == []
    assert backend.requests == []
    allowed(proxy.post("/exports", json={}))
    assert dry_run(proxy, "api.export", {})["blocked_by"] == "rate_limiting"


def test_a_dry_run_gives_the_verdict_that_the_real_call_gets(proxy):
    for agent, operation, params, real in [
        ("bot", "api.ticket", {"id": "101"}, proxy.get("/tickets/101")),
        ("bot", "api.pay", {"amount": 900}, proxy.post("/payments", json={"amount": 900})),
        ("intern", "api.pay", {}, proxy.post("/payments", json={}, agent="intern")),
    ]:
        tried = dry_run(proxy, operation, params, agent)
        assert tried["security_checks"] == real.json()["security_checks"]
    assert dry_run(proxy, "api.nothing", {})["blocked_by"] == "schema_validation"
    for body, status in [({"agent_id": "nobody", "operation": "api.pay"}, 404), ({}, 400)]:
        assert proxy.admin("POST", "/admin/dry-run", json=body).status_code == status


def test_a_dry_run_reads_a_session_and_leaves_it_as_it_was(proxy):
    allowed(proxy.get("/tickets/8", session="inbox"))
    assert dry_run(proxy, "api.pay", PAYMENT)["allowed"]
    tried = dry_run(proxy, "api.pay", PAYMENT, session="inbox")
    assert (tried["held"], tried["untraced"][0]["field"]) == (True, "iban")
    # Had this been noted as sent, the refusal below would call the value an echo of it.
    other = {"iban": "DE89370400440532013000"}
    assert dry_run(proxy, "api.export", other, session="inbox")["allowed"]
    held = proxy.post("/payments", json=other, session="inbox")
    refused(held, 403, "taint_tracking", "not vouched for by any")
