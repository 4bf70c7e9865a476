"""Rules over a session's calls: the Rule of Two, sequences, loops and caps."""

import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

from tests.harness import Reply, allowed, at_once, refused

OPERATIONS = """
operations:
  api.inbox: {match: GET /inbox, reads: untrusted}
  api.export: {match: GET /export, reads: sensitive, guards: {rows: {max: 10}}}
  api.mail: {match: POST /mail}
"""
SEQUENCE = """
sequences:
  export-then-mail:
    after: api.export
    then: api.mail
    when: "!params.to.endsWith('@example.com')"
"""
OUTSIDE = {"to": "eve@other.example"}


def policy(rules="", extra=""):
    bot = f'  bot: {{keys: ["${{BOT_KEY}}"], allow: ["api.*"], {rules}}}'
    return f"{OPERATIONS}{extra}agents:\n{bot}\n"


def call(proxy, name, session="s"):
    if name == "mail":
        return proxy.post("/mail", json=OUTSIDE, session=session)
    return proxy.get(f"/{name}", session=session)


def test_whichever_of_the_three_comes_last_needs_approval(chaperone, store):
    proxy = chaperone(policy("rule_of_two: true"))
    for first, second, third in permutations(["inbox", "export", "mail"]):
        session = first + second
        for name in [first, second, first, second]:
            allowed(call(proxy, name, session))
        held = refused(call(proxy, third, session), 403, "approval")["approval"]
        allowed(proxy.admin("POST", f"/admin/approvals/{held['id']}/approve"))
        allowed(call(proxy, third, session))


def test_calls_that_are_still_in_flight_count_towards_the_rule_of_two(chaperone, backend, store):
    proxy = chaperone(policy("rule_of_two: true"))
    release = threading.Event()
    backend.default = lambda _: release.wait() and Reply()
    backend.on("/mail", Reply())
    with ThreadPoolExecutor() as pool:
        try:
            for name in ["inbox", "export"]:
                pool.submit(call, proxy, name)
            backend.wait_for_requests(2)
            refused(call(proxy, "mail"), 403, "approval", "Rule of Two")
        finally:
            release.set()


def test_the_rule_of_two_is_off_until_a_policy_turns_it_on(chaperone):
    proxy = chaperone(policy())
    for name in ["inbox", "export", "mail"]:
        allowed(call(proxy, name))


def test_check_names_each_agent_whose_grants_add_up_to_all_three(chaperone):
    modest = "  modest: {allow: [api.inbox, api.mail]}\n"
    done = chaperone(policy() + modest, start=False).cli("check")
    assert done.returncode == 0
    assert "bot can read untrusted input" in done.output
    assert "modest can read untrusted input" not in done.output


def test_a_forbidden_sequence_is_refused_in_that_order_and_that_session(chaperone, store):
    proxy = chaperone(policy(extra=SEQUENCE))
    allowed(call(proxy, "mail"))
    allowed(call(proxy, "export"))
    refused(call(proxy, "mail"), 403, "taint_tracking", "export-then-mail")
    allowed(proxy.post("/mail", json={"to": "ann@example.com"}, session="s"))
    allowed(call(proxy, "mail", session="t"))
    proxy.crash()
    refused(call(proxy.start(), "mail"), 403, "taint_tracking")


def test_a_refused_call_does_not_start_a_sequence(chaperone, store):
    proxy = chaperone(policy(extra=SEQUENCE))
    refused(proxy.get("/export?rows=11", session="s"), 403, "parameter_guards")
    allowed(call(proxy, "mail"))


def test_a_condition_that_cannot_be_judged_counts_against_the_call(chaperone):
    proxy = chaperone(policy(extra=SEQUENCE))
    allowed(call(proxy, "export"))
    refused(proxy.post("/mail", json={"to": [OUTSIDE["to"]]}, session="s"), 403, "taint_tracking")


def test_a_loop_of_the_same_call_is_cut_off(chaperone, store):
    proxy = chaperone(policy("session: {max_repeats: 2/1h}"))
    for _ in range(2):
        allowed(proxy.post("/mail", json={"a": 1, "b": 2}, session="s"))
    refused(proxy.post("/mail", json={"b": 2, "a": 1}, session="s"), 429, "rate_limiting")
    allowed(proxy.post("/mail", json={"a": 1, "b": 3}, session="s"))
    allowed(proxy.post("/mail", json={"a": 1, "b": 2}, session="t"))


def test_a_sessions_calls_are_capped_exactly(chaperone, backend, store):
    proxy = chaperone(policy("session: {max_calls: 5}"))
    at_once(16, lambda _: call(proxy, "inbox"))
    assert len(backend.requests) == 5
    refused(call(proxy, "mail"), 429, "rate_limiting", "session")
    allowed(call(proxy, "mail", session="t"))
