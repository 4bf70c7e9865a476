"""What two nodes share, while the clock of one is a day fast and the other's a day slow.

tests/mcp_upstreams/test_pins.py has the pinned tools, and tests/test_vault.py the secrets.
"""

import subprocess
import time
from collections import Counter

import jwt
import pytest

from tests.fleet.bank import POLICY, mail, until_status
from tests.harness import allowed, at_once, refused, wait_until


@pytest.fixture
def nodes(chaperone, redis):
    find = ["faketime", "-m", "-f", "+0", "printenv", "LD_PRELOAD"]
    library = subprocess.run(find, capture_output=True, text=True, check=True).stdout.strip()
    env = {"LD_PRELOAD": library, "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
    policy = POLICY + "lockout: {failures: 6/5m, duration: 15m}\n"
    both = [chaperone(policy, env=env | {"FAKETIME": skew}) for skew in ("+1d", "-1d")]
    assert all("clock is not Redis's" in node.log for node in both)
    return both


def token_from(node):
    return allowed(node.post("/gateway/access", json={"operation": "api.ping"})).json()["token"]


def test_rates_and_budgets_are_exact_under_parallel_load(nodes, backend):
    def statuses(path, agent):
        return Counter(at_once(48, lambda n: nodes[n % 2].get(path, agent=agent).status_code))

    assert statuses("/ten", "bot") == {200: 10, 429: 38}
    assert statuses("/search", "payer") == {200: 8, 429: 40}
    assert len(backend.requests) == 18
    assert all(3500 < int(node.get("/ten").headers["retry-after"]) <= 3600 for node in nodes)


def test_what_one_node_has_read_binds_the_other_at_once(nodes):
    for number in range(6):
        reader, sender = nodes if number % 2 else reversed(nodes)
        allowed(sender.post("/mail", json={}, session=f"s{number}", agent="careful"))
        allowed(reader.get("/inbox", session=f"s{number}"))
        refused(mail(sender, f"s{number}"), 403, "taint_tracking")


def test_of_three_legs_that_race_across_nodes_one_is_held(nodes):
    legs = [("GET", "/inbox"), ("GET", "/export"), ("POST", "/mail")]

    def call(index):
        number, leg = divmod(index, 3)
        return nodes[index % 2].request(*legs[leg], agent="careful", session=f"s{number}")

    answers = at_once(48, call)
    for first in range(0, 48, 3):
        [held] = [answer for answer in answers[first : first + 3] if not answer.is_success]
        assert refused(held, 403, "approval", "Rule of Two")["approval"]["status"] == "pending"


def test_keys_users_and_freezes_hold_on_both(nodes):
    for maker, other in (nodes, reversed(nodes)):
        issued = maker.admin("POST", "/admin/agents/bot/keys", json={"expires_in": "1h"}).json()
        user = maker.admin("POST", "/admin/users", json={"name": "u", "roles": ["reader"]}).json()
        for key, path in [
            (issued["key"], f"/admin/keys/{issued['key_id']}"),
            (user["api_key"], f"/admin/users/{user['user_id']}"),
        ]:
            until_status(200, lambda key=key, other=other: other.get("/ping", key=key))
            allowed(maker.admin("DELETE", path))
            until_status(401, lambda key=key, other=other: other.get("/ping", key=key))
    allowed(nodes[0].admin("POST", "/admin/freeze"))
    until_status(403, lambda: nodes[1].get("/ping"))


def test_tokens_their_expiry_and_their_revocation_go_by_one_clock(nodes):
    for maker, other in (nodes, reversed(nodes)):
        token = token_from(maker)
        expiry = jwt.decode(token, options={"verify_signature": False})["exp"]
        assert expiry == pytest.approx(time.time() + 300, abs=60)
        allowed(other.get("/ping", key=token))
        assert maker.post("/gateway/revoke", json={"token": token}).json() == {"revoked": True}
        answer = until_status(401, lambda token=token, other=other: other.get("/ping", key=token))
        refused(answer, 401, "agent_identity", "revoked")
    fast, slow = nodes
    old = token_from(slow)
    assert fast.cli("token", "rotate-key", "--grace", "0").returncode == 0
    until_status(401, lambda: slow.get("/ping", key=old))


def test_an_approval_and_a_lockout_last_their_time_on_both(nodes, backend):
    for asker, other in (nodes, reversed(nodes)):
        approval = refused(asker.post("/wipe"), 403, "approval")["approval"]["id"]
        allowed(other.admin("POST", f"/admin/approvals/{approval}/approve"))
        answers = at_once(8, lambda index: nodes[index % 2].post("/wipe").status_code)
        assert Counter(answers) == {200: 1, 403: 7}
    assert len(backend.requests) == 2

    for index in range(7):
        refused(nodes[index % 2].get("/ping", key="wrong"), 401, "agent_identity")
    for node in nodes:
        wait = wait_until(lambda node=node: node.get("/ping").headers.get("retry-after"))
        assert 800 < int(wait) <= 900
