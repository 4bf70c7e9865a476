"""The operators' commands, with a proxy running and without."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.harness import allowed, refused

POLICY = """
operations:
  api.read: {match: GET /notes}
  api.pay: {match: POST /pay, approval: true}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"]}
  other: {keys: ["${OTHER_KEY}"], allow: ["api.*"]}
"""


def output(proxy, *arguments):
    done = proxy.cli(*arguments)
    assert done.returncode == 0, done.output
    return done.stdout.strip()


def answer(proxy, *arguments):
    return json.loads(output(proxy, *arguments, "--json"))


@pytest.mark.parametrize("running", [True, False])
def test_keys_are_issued_rotated_and_revoked(chaperone, store, running):
    proxy = chaperone(POLICY, start=running)
    kept = output(proxy, "key", "issue", "bot")
    revoked = answer(proxy, "key", "issue", "bot")
    old = answer(proxy, "key", "issue", "bot", "--expires-in", "30d")
    output(proxy, "key", "revoke", revoked["key_id"])
    new = answer(proxy, "key", "rotate", old["key_id"], "--grace", "0")
    listing = output(proxy, "key", "list")
    assert new["expires_at"] in listing
    assert revoked["key_id"] not in listing
    if not running:
        proxy.start()
    for key in [kept, new["key"]]:
        assert key not in listing
        allowed(proxy.get("/notes", key=key))
    for key in [revoked["key"], old["key"]]:
        refused(proxy.get("/notes", key=key), 401, "agent_identity")


def test_commands_at_once_take_turns_on_the_store(chaperone):
    proxy = chaperone(POLICY, start=False)
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda _: output(proxy, "key", "issue", "bot"), range(4)))
    assert len(answer(proxy, "key", "list")["keys"]) == 4
    assert "4 records" in output(proxy, "audit", "verify")


def test_the_kill_switch_needs_neither_a_sound_policy_nor_the_upstreams_variables(chaperone):
    proxy = chaperone(POLICY, env={"USER": "on-call"})
    proxy.crash()
    backend = proxy.env.pop("BACKEND")
    broken = proxy.write("policies/broken.yaml", "agents: [")
    output(proxy, "freeze", "bot")
    output(proxy, "audit", "verify")
    assert (proxy.audit()[-1]["action"], proxy.audit()[-1]["by"]) == ("agent.freeze", "on-call")
    broken.unlink()
    proxy.env["BACKEND"] = backend
    refused(proxy.start().get("/notes"), 403, "agent_identity")


def test_unfreezing_says_what_stays_frozen(chaperone):
    proxy = chaperone(POLICY)
    output(proxy, "freeze", "--all")
    output(proxy, "freeze", "bot")
    assert "stays frozen" in output(proxy, "unfreeze", "other")
    assert "Still frozen: bot" in output(proxy, "unfreeze", "--all")
    allowed(proxy.get("/notes", agent="other"))
    agents = proxy.admin("GET", "/admin/agents").json()["agents"]
    assert {agent["agent_id"]: agent["frozen"] for agent in agents} == {"bot": True, "other": False}


def test_a_held_call_is_shown_exactly_and_cannot_steer_the_terminal(chaperone):
    proxy = chaperone(POLICY)
    params = {"note": "a\x1b[2J\x9b\u202eb", "amount": 10**25 + 1}
    held = proxy.post("/pay", json=params).json()["approval"]["id"]
    for arguments in [["list"], ["show", held], ["list", "--json"]]:
        shown = output(proxy, "approvals", *arguments)
        assert shown.isascii()
        assert "\x1b" not in shown
        assert str(params["amount"]) in shown
    assert answer(proxy, "approvals", "show", held)["params"] == params


def test_another_proxy_is_reached_by_its_url_and_token(chaperone):
    proxy, elsewhere = chaperone(POLICY), chaperone(POLICY, start=False)
    for token, code in [("", 1), ("wrong", 1), (proxy.admin_token, 0)]:
        elsewhere.env["CHAPERONE_ADMIN_TOKEN"] = token
        done = elsewhere.cli("freeze", "bot", "--admin", proxy.admin_url)
        assert done.returncode == code
        assert code == 0 or "CHAPERONE_ADMIN_TOKEN" in done.stderr
    refused(proxy.get("/notes"), 403, "agent_identity")
    assert not elsewhere.data.exists()
