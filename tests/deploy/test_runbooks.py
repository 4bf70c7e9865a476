"""Each `sh` block of docs/runbooks.md runs as it is printed, and has the effect that it claims."""

import json
import re
import subprocess
import textwrap

import pytest

from tests.harness import ROOT, allowed, refused, wait_until
from tests.harness.postgres import PASSWORD
from tests.harness.waiting import PATIENCE

POLICY = """
operations:
  api.ticket: {match: "GET /tickets/{id}"}
  api.pay: {match: POST /payments, approval: true}
agents:
  other: {keys: ["${OTHER_KEY}"], allow: ["api.*"]}
  bot:
    allow: ["api.*"]
"""
CONFIG = """
sinks:
  postgres: {url: "${POSTGRES_URL}", password: "${PGPASSWORD}"}
upstreams:
  api: {url: "${BACKEND}", prefix: /, credential: {vault: bank}}
"""


def blocks(heading, language="sh"):
    section = (ROOT / "docs/runbooks.md").read_text().split(f"\n## {heading}\n")[1]
    return re.findall(rf"^```{language}\n(.*?)^```", section.split("\n## ")[0], re.M | re.S)


@pytest.fixture
def proxy(chaperone, database):
    env = {"POSTGRES_URL": database.url + "?sslmode=disable", "PGPASSWORD": PASSWORD}
    proxy = chaperone(POLICY, CONFIG, env=env)
    assert proxy.admin("PUT", "/admin/vault/bank", json={"value": "the-old-secret"}).is_success
    return proxy


@pytest.fixture
def shell(proxy, host):
    def run(block, **variables):
        env = proxy.environment() | host.options("proxy", [], {})["env"] | variables
        done = subprocess.run(
            ["bash", "-euo", "pipefail", "-c", block],
            cwd=proxy.folder,
            env=env | {"AGENT": "bot", "DATA": str(proxy.data)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        assert done.returncode == 0, block + done.stdout + done.stderr
        return done.stdout

    return run


def issue(proxy):
    return proxy.admin("POST", "/admin/agents/bot/keys").json()


def read(proxy, key):
    return proxy.get("/tickets/7", key=key, session="chat-1")


def delivered(proxy, database):
    """Waits until PostgreSQL has all that the log has now."""
    last = proxy.audit()[-1]["hash"]
    wait_until(
        lambda: proxy.admin("GET", "/admin/sinks").json()["sinks"][0]["delivered_seq"], "the schema"
    )
    wait_until(lambda: database.records(f"hash = '{last}'"), "PostgreSQL to catch up")


def test_a_hijacked_agent_is_stopped_looked_into_and_brought_back(proxy, shell, database):
    stop, keep, keep_from_fleet, bring_back = blocks("A hijacked agent")
    keys = [issue(proxy)["key"], issue(proxy)["key"]]
    call = allowed(read(proxy, keys[0])).headers["x-request-id"]
    held = proxy.post("/payments", key=keys[0], json={"amount": 5}).json()["approval"]["id"]

    shell(stop)
    refused(read(proxy, keys[0]), 403, "agent_identity", "frozen")
    allowed(proxy.get("/tickets/8", agent="other"))
    assert proxy.admin("GET", f"/admin/approvals/{held}").json()["status"] == "denied"

    assert "api.ticket" in shell(keep)
    assert json.loads((proxy.folder / "bot.checkpoint").read_text())["signature"]
    assert call in (proxy.folder / "bot.jsonl").read_text()
    delivered(proxy, database)
    shell(keep_from_fleet)
    records = [json.loads(line) for line in (proxy.folder / "bot.jsonl").read_text().splitlines()]
    assert call in [record.get("request_id") for record in records]
    assert {record["agent_id"] for record in records} == {"bot"}

    shell(bring_back)
    assert [read(proxy, key).status_code for key in keys] == [401, 401]
    allowed(read(proxy, (proxy.folder / "bot.key").read_text().strip()))


def test_each_kind_of_leaked_credential_stops_working(proxy, shell, backend):
    of_key, of_token, of_backend, of_admin, of_store = blocks("A leaked credential")
    leaked, key = issue(proxy), issue(proxy)["key"]
    tokens = [
        proxy.post("/gateway/access", key=key, json={"operation": "api.ticket"}).json()["token"]
        for _ in range(2)
    ]
    for each in [leaked["key"], *tokens]:
        allowed(read(proxy, each))

    assert "1 127.0.0.1" in shell(of_key, KEY_ID=leaked["key_id"])
    assert read(proxy, leaked["key"]).status_code == 401

    proxy.write("leaked.jwt", tokens[0])
    shell(of_token)
    assert [read(proxy, token).status_code for token in tokens] == [401, 200]

    proxy.write("new.key", "the-new-secret\n")
    shell(of_backend, SECRET="bank")
    allowed(read(proxy, key))
    assert backend.last.header("authorization") == "the-new-secret"

    old = {"Authorization": f"Bearer {proxy.admin_token}"}
    assert "key.revoke" in shell(of_admin)
    assert proxy.http.get(proxy.admin_url + "/stats", headers=old).status_code == 401

    shell(of_store)
    assert [read(proxy, each).status_code for each in [tokens[1], key]] == [401, 200]


def test_a_runaway_loop_is_found_stopped_and_bounded(proxy, shell, database):
    find, find_in_fleet, stop, let_go = blocks("A runaway loop")
    key = issue(proxy)["key"]
    allowed(proxy.get("/tickets/8", agent="other"))
    for _ in range(12):
        allowed(read(proxy, key))

    assert shell(find).split()[:4] == ["12", "bot", "chat-1", "api.ticket"]
    delivered(proxy, database)
    assert shell(find_in_fleet).splitlines()[2].split()[:3] == ["12", "|", "bot"]
    assert "api.ticket" in shell(stop)
    refused(read(proxy, key), 403, "agent_identity", "frozen")

    [limits] = blocks("A runaway loop", "yaml")
    proxy.write_policy(POLICY + textwrap.indent(limits, "    "))
    proxy.reload()
    shell(let_go)
    statuses = [read(proxy, key).status_code for _ in range(30)]
    assert (statuses[:6], statuses[-1]) == ([200] * 5 + [429], 403)


@pytest.mark.parametrize("witness", ["the old log", "PostgreSQL"])
def test_a_restore_serves_again_and_revives_no_revoked_key(proxy, shell, database, witness):
    restore, from_log, from_fleet, revoke, let_go = blocks("Restoring")
    kept, revoked = issue(proxy), issue(proxy)
    shell("chaperone-backups make")
    proxy.admin("DELETE", f"/admin/keys/{revoked['key_id']}")
    delivered(proxy, database)
    proxy.crash()
    (proxy.data / "store/store.db").write_text("ruined")
    with proxy.audit_files()[-1].open("a") as log:
        log.write('{"v":1,"se')

    shell(restore, BEFORE="2999-01-01T00:00")
    proxy.start()
    assert [read(proxy, each["key"]).status_code for each in [kept, revoked]] == [403, 403]
    shell(from_log if witness == "the old log" else from_fleet)
    assert "vault.set" in shell(revoke)
    shell(let_go)
    assert [read(proxy, each["key"]).status_code for each in [kept, revoked]] == [200, 401]
