"""The candidate beside the policy in force, and the policies before it."""

from tests.harness import allowed, key_of, refused, wait_until
from tests.rollout.traffic import as_json, changes, stats

POLICY = """
# Reviewed in March
operations:
  api.refund: {match: POST /refunds, guards: {amount: {max: 100}}}
agents:
  bot: {keys: ["${BOT_KEY}", a-key-written-as-it-is], allow: [api.refund]}
"""
STRICTER = POLICY.replace("max: 100", "max: 10")


def refund(proxy, amount):
    return proxy.post("/refunds", json={"amount": amount})


def compared(proxy, calls):
    def status():
        found = proxy.admin("GET", "/admin/policy/candidate").json()["candidate"]
        return found if found["calls"] == calls else None

    return wait_until(status, "the candidate to catch up")


def test_a_candidate_judges_each_call_and_decides_none(chaperone, backend):
    candidate = POLICY.replace(
        "max: 100}}", "max: 200}}, rate: 2/1h, approval: {when: params.amount == 7}"
    )
    proxy = chaperone(POLICY, "candidate: next.yaml", files={"next.yaml": candidate})
    refused(refund(proxy, 150), 403, "parameter_guards")
    for amount in [7, 1, 2, 3]:
        allowed(refund(proxy, amount))

    assert changes(compared(proxy, 5)) == [
        (1, "api.refund", "refused", "allowed"),
        (1, "api.refund", "allowed", "held"),
        (2, "api.refund", "allowed", "refused"),
    ]
    assert "3 stricter, 1 looser" in proxy.cli("policy", "candidate").stdout
    assert (
        'gateway_candidate_calls_total{verdict="stricter"} 3' in proxy.admin("GET", "/metrics").text
    )
    assert proxy.admin("GET", "/admin/approvals").json()["approvals"] == []
    assert (stats(proxy)["total_requests"], len(backend.requests)) == (5, 4)

    proxy.write("next.yaml", "agents: {bot: {alow: []}}")
    assert "next.yaml:1" in compared(proxy, 0)["errors"][0]
    allowed(refund(proxy, 1))
    assert "the candidate is not run" in proxy.cli("check").stdout
    proxy.write("next.yaml", STRICTER)
    proxy.reload()
    allowed(refund(proxy, 50))
    assert changes(compared(proxy, 1)) == [(1, "api.refund", "allowed", "refused")]


def test_a_rollback_keeps_edits_outlasts_a_restart_and_is_on_record(chaperone):
    proxy = chaperone(POLICY, env={"BOT_KEY": key_of("bot")})
    first = stats(proxy)["policy_version"]
    proxy.write_policy(STRICTER)
    proxy.write("policies/more.yaml", "agents: {second: {}}")
    proxy.reload()
    second = stats(proxy)["policy_version"]
    listed = as_json(proxy, "policy", "list")
    order = [own["policy_version"] for own in listed["versions"]]
    assert (listed["in_force"], order[0], order[-1]) == (second, second, first)

    difference = proxy.cli("policy", "diff", first[:6]).stdout
    assert "-  api.refund: {match: POST /refunds, guards: {amount: {max: 100}}}" in difference
    assert "+agents: {second: {}}" in difference
    shown = proxy.cli("policy", "show", first).stdout
    kept = "".join(path.read_text() for path in (proxy.data / "policy-history").iterdir())
    assert "${BOT_KEY}" in shown
    assert [key for key in [key_of("bot"), "a-key-written"] if key in shown + kept] == []
    assert proxy.admin("GET", "/admin/policy/versions/..%2Fadmin").status_code == 404

    proxy.write_policy(STRICTER + "half: [an edit")
    rollback = as_json(proxy, "policy", "rollback", first, "--by", "maria")
    assert rollback["reload"]["policy_version"] == first
    [copy] = rollback["set_aside"]
    assert (proxy.folder / copy).read_text().endswith("half: [an edit")
    assert (proxy.folder / "policies/policy.yaml").read_text() == POLICY
    assert not (proxy.folder / "policies/more.yaml").exists()
    [record] = [own for own in proxy.audit() if own.get("action") == "policy.rollback"]
    assert (record["by"], record["restored"], record["replaced"]) == ("maria", first, second)
    proxy.crash()
    allowed(refund(proxy.start(), 50))

    # A policy that is broken keeps the proxy from starting, and not the operator from going back.
    proxy.stop()
    proxy.write_policy("agents: [")
    assert "proxy starts" in proxy.cli("policy", "rollback").stdout
    assert stats(proxy.start())["policy_version"] == second


def test_a_policy_that_does_not_load_replaces_nothing(chaperone):
    proxy = chaperone(POLICY)
    first = stats(proxy)["policy_version"]
    proxy.write("broken.yaml", "agents: {bot: {roles: [none]}}")
    assert "broken.yaml:1" in proxy.cli("policy", "apply", "broken.yaml").stderr
    assert (proxy.folder / "policies/policy.yaml").read_text() == POLICY

    proxy.write_policy("agents: {}")
    proxy.write_config("upstreams: {}")
    proxy.reload()
    answer = proxy.admin("POST", f"/admin/policy/versions/{first}/rollback")
    assert (answer.status_code, "no upstream `api`" in answer.text) == (409, True)
    assert (proxy.folder / "policies/policy.yaml").read_text() == "agents: {}"
