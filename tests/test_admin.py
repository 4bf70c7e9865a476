"""The operators' listener."""

import pytest

from tests.harness import allowed, key_of, refused, wait_until

POLICY = """
operations:
  api.ticket: {match: "GET /tickets/{id}", guards: {id: {max: 100}}}
roles:
  reader: {allow: [api.ticket]}
agents:
  bot: {keys: ["${BOT_KEY}"], roles: [reader]}
"""
ROUTES = [
    "GET /stats",
    "GET /events",
    "POST /admin/reload",
    "POST /admin/agents/bot/keys",
    "DELETE /admin/keys/any",
    "POST /admin/agents/bot/freeze",
    "POST /admin/agents/bot/unfreeze",
    "GET /admin/approvals",
    "POST /admin/approvals/any/approve",
    "POST /admin/approvals/any/deny",
    "POST /admin/freeze",
    "POST /admin/sessions",
    "POST /admin/tokens/revoke",
    "POST /admin/signing-keys/rotate",
    "GET /admin/vault",
    "PUT /admin/vault/any",
]


@pytest.fixture
def proxy(chaperone):
    return chaperone(POLICY)


def make_four_calls(proxy):
    for ticket in [1, 2, 3, 101]:
        proxy.get(f"/tickets/{ticket}", headers={"X-Request-ID": f"call-{ticket}"})
    wait_until(lambda: proxy.admin("GET", "/stats").json()["total_requests"] == 4)


def test_health_needs_no_token(proxy):
    health = allowed(proxy.http.get(proxy.admin_url + "/health")).json()
    assert health["status"]
    assert health["version"] in proxy.cli("--version").stdout
    assert health["uptime_seconds"] >= 0


def test_every_other_route_needs_the_admin_token(proxy):
    for route in ROUTES:
        method, path = route.split()
        for headers in [{}, proxy.headers("bot"), proxy.headers(key=proxy.admin_token[:-1])]:
            answer = proxy.http.request(method, proxy.admin_url + path, headers=headers)
            assert answer.status_code == 401, route


def test_the_admin_routes_are_not_on_the_agents_listener(proxy):
    assert proxy.post("/admin/reload", key=proxy.admin_token).status_code == 401


def test_a_generated_token_is_private_and_outlives_a_restart(proxy):
    token = proxy.admin_token
    assert len(token) >= 32
    assert (proxy.data / "admin.token").stat().st_mode & 0o777 == 0o600
    proxy.stop()
    assert proxy.start().admin_token == token


def test_a_configured_token_is_the_one_that_counts(chaperone):
    proxy = chaperone(POLICY, 'admin: {listen: "127.0.0.1:0", token: "${ADMIN_KEY}"}')
    allowed(proxy.http.get(proxy.admin_url + "/stats", headers=proxy.headers("admin")))


def test_stats_count_the_decisions(proxy):
    assert proxy.admin("GET", "/stats").json()["block_rate"] == 0
    make_four_calls(proxy)
    stats = proxy.admin("GET", "/stats").json()
    assert (stats["allowed"], stats["blocked"], stats["block_rate"]) == (3, 1, 25)
    assert stats["blocks_by_control"]["parameter_guards"] == 1


def test_events_come_newest_first(proxy):
    make_four_calls(proxy)
    newest, older = proxy.admin("GET", "/events?limit=2").json()["events"]
    assert (older["request_id"], older["allowed"], older["blocked_by"]) == ("call-3", True, None)
    assert (newest["request_id"], newest["agent_id"]) == ("call-101", "bot")
    assert (newest["endpoint"], newest["blocked_by"]) == ("api.ticket", "parameter_guards")
    assert "100" in newest["reason"]
    assert newest["timestamp"]


def test_an_issued_key_works_until_it_is_revoked(chaperone, store):
    proxy = chaperone(POLICY)
    issued = proxy.admin("POST", "/admin/agents/bot/keys").json()
    allowed(proxy.get("/tickets/1", key=issued["key"]))
    assert proxy.admin("DELETE", f"/admin/keys/{issued['key_id']}").is_success
    refused(proxy.get("/tickets/1", key=issued["key"]), 401, "agent_identity")
    allowed(proxy.get("/tickets/1", key=key_of("bot")))


def test_unknown_agents_and_keys_give_404(proxy):
    assert proxy.admin("POST", "/admin/agents/nobody/keys").status_code == 404
    assert proxy.admin("DELETE", "/admin/keys/none").status_code == 404


def test_an_issued_key_outlives_a_crash_and_only_its_hash_is_kept(chaperone, store):
    proxy = chaperone(POLICY)
    key = proxy.admin("POST", "/admin/agents/bot/keys").json()["key"]
    proxy.crash()
    allowed(proxy.start().get("/tickets/1", key=key))
    files = [path for path in proxy.folder.rglob("*") if path.is_file()]
    assert [path for path in files if key.encode() in path.read_bytes()] == []


def test_a_key_issued_or_revoked_on_one_node_holds_on_the_other(chaperone, redis):
    first, second = chaperone(POLICY), chaperone(POLICY)
    issued = first.admin("POST", "/admin/agents/bot/keys").json()
    wait_until(lambda: second.get("/tickets/1", key=issued["key"]).status_code == 200)
    first.admin("DELETE", f"/admin/keys/{issued['key_id']}")
    wait_until(lambda: second.get("/tickets/1", key=issued["key"]).status_code == 401)
