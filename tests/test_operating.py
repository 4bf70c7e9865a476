"""What an operator relies on around a running proxy: reports, tokens, logs and bounds."""

import json
import signal
import socket
import subprocess
from contextlib import ExitStack

from tests.harness import BINARY, allowed, wait_until
from tests.harness.waiting import PATIENCE

POLICY = """
operations:
  api.read: {match: GET /notes}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"]}
"""


def reload_failed(proxy):
    return proxy.http.get(proxy.admin_url + "/health").json()["reload_failed"]


def test_a_file_that_only_a_broken_edit_names_is_watched(chaperone):
    proxy = chaperone(POLICY)
    proxy.write_config("policies: later")
    wait_until(lambda: reload_failed(proxy), "the edit to be refused")
    assert "later" in proxy.admin("GET", "/stats").json()["last_reload"]["errors"][0]
    proxy.write("later/policy.yaml", POLICY.replace("/notes", "/moved"))
    wait_until(lambda: proxy.get("/moved").status_code == 200, "the new policy")
    wait_until(lambda: not reload_failed(proxy), "health to recover")
    version = proxy.admin("GET", "/stats").json()["policy_version"]
    reloads = [record for record in proxy.audit() if record.get("action") == "config.reload"]
    assert reloads[-1]["policy_version"] == version


def test_a_reload_applies_a_new_token_and_names_what_needs_a_restart(chaperone):
    proxy = chaperone(POLICY)
    proxy.write_config("threads: 1\nadmin: {listen: '127.0.0.1:0', token: a-new-admin-token}")
    wait_until(lambda: proxy.admin("GET", "/stats").status_code == 401, "the old token to end")
    headers = proxy.headers(key="a-new-admin-token")
    reload = allowed(proxy.http.post(proxy.admin_url + "/admin/reload", headers=headers))
    assert reload.json()["restart_needed"] == ["threads"]


def test_bad_admin_requests_are_refused_in_json(chaperone):
    proxy = chaperone(POLICY)
    issue = "POST /admin/agents/bot/keys"
    for route, body, status in [
        (issue, "{", 400),
        (issue, '{"expires": "1h"}', 400),
        (issue, '{"expires_in": -1}', 400),
        (issue, '{"by": "a\\nb"}', 400),
        (issue, " " * 70_000, 413),
        ("GET /events?limit=many", "", 400),
        ("POST /admin/agents/%ff/freeze", "", 400),
        ("GET /admin/reload", "", 405),
        ("GET /nowhere", "", 404),
    ]:
        answer = proxy.admin(*route.split(), content=body)
        assert (answer.status_code, bool(answer.json()["error"])) == (status, True), route
    assert proxy.admin("GET", "/admin/keys").json() == {"keys": []}


def test_idle_connections_cannot_keep_an_operator_out(chaperone):
    proxy = chaperone(POLICY)
    address = ("127.0.0.1", int(proxy.admin_url.rsplit(":", 1)[1]))
    with ExitStack() as stack:
        idle = [
            stack.enter_context(socket.create_connection(address, PATIENCE)) for _ in range(520)
        ]
        allowed(proxy.admin("POST", "/admin/freeze"))
        assert idle[0].recv(1) == b""


def test_logs_that_nobody_reads_hold_up_neither_calls_nor_the_exit(chaperone):
    proxy = chaperone(POLICY, start=False)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    proxy.process = subprocess.Popen(
        [BINARY, "run"], cwd=proxy.folder, env=proxy.environment(), **pipes
    )
    with proxy.process.stdout, proxy.process.stderr:
        assert b"serving" in proxy.process.stdout.readline()
        proxy.url = "http://" + json.loads((proxy.data / "runtime.json").read_text())["listen"]
        # Each refusal is a log line, and these are several pipes full.
        for _ in range(1000):
            assert proxy.get("/undescribed").status_code == 403
        proxy.process.send_signal(signal.SIGXFSZ)
        allowed(proxy.get("/notes"))
        assert proxy.stop() == 0


def test_the_finest_log_level_holds_no_key_or_token(chaperone):
    proxy = chaperone(POLICY, env={"CHAPERONE_LOG": "trace"})
    key = proxy.admin("POST", "/admin/agents/bot/keys").json()["key"]
    allowed(proxy.get("/notes", key=key))
    proxy.raw("GET /notes", [("Bad Header", key)])
    proxy.stop()
    assert "stopped" in proxy.log
    assert key not in proxy.log
    assert proxy.admin_token not in proxy.log
    assert proxy.data.stat().st_mode & 0o777 == 0o700
