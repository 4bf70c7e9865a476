"""Reloads, SIGTERM and an upgrade of the binary drop no call."""

import json
import os
import queue
import signal
import socket
import uuid
from collections import Counter

import httpx
import pytest

from tests.faults.load import Caller, Load, allowed_in_log, seen_by
from tests.harness import BINARY, Reply, allowed, key_of, refused, wait_until
from tests.harness.backend import endless_stream
from tests.harness.waiting import PATIENCE
from tests.test_tenants import MAIN, files_of

POLICY = """
operations:
  api.read: {match: GET /read}
  api.write: {match: POST /write}
  api.rated: {match: POST /rated, rate: 40/1h}
  api.mail: {match: POST /mail, origins: {to: [user]}}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*", llm.chat], budget: {tokens: 10000/1h}}
"""
CONFIG = """
upstreams:
  api: {url: "${BACKEND}", prefix: /}
  llm: {url: "${BACKEND}", protocol: openai}
"""
LINES = ["GET /read", "POST /rated", "POST /rated", "POST /write", "POST /write"]
EVENTS = {"Content-Type": "text/event-stream"}


def check_nothing_was_dropped(proxy, backend, load):
    assert load.errors == []
    assert {status for _, status in load.answers} <= {200, 429}
    assert sorted(seen_by(backend)) == sorted(load.ids())
    assert sorted(allowed_in_log(proxy)) == sorted(load.ids())
    while proxy.post("/rated").is_success:
        pass
    assert Counter(request.path for request in backend.requests)["/rated"] == 40
    assert proxy.cli("audit", "verify").returncode == 0


def runtime(proxy):
    try:
        return json.loads((proxy.data / "runtime.json").read_text())
    except FileNotFoundError:
        return {}


def test_reloads_under_load_drop_no_call(chaperone, backend):
    proxy = chaperone(POLICY, CONFIG)
    with Load(proxy, LINES) as load:
        for number in range(4):
            proxy.write_policy(f"{POLICY}  other{number}: {{allow: [api.read]}}\n")
            proxy.reload()
            load.wait_for_more()
    check_nothing_was_dropped(proxy, backend, load)


def test_sigterm_under_load_answers_every_call_on_an_open_connection(chaperone, backend):
    proxy = chaperone(POLICY, CONFIG)
    with Load(proxy, LINES) as load:
        assert proxy.stop() == 0
        wait_until(lambda: len(load.errors) == len(LINES), "each caller to find the port closed")
    # Only the last caller connects all the time, and so can meet the very instant of the closing.
    assert sum(not isinstance(error, ConnectionRefusedError) for error in load.errors) <= 1
    assert sorted(seen_by(backend)) == sorted(load.ids()) == sorted(allowed_in_log(proxy))


def test_through_its_drain_delay_a_proxy_serves_but_is_not_ready(chaperone):
    proxy = chaperone(POLICY, CONFIG + "limits: {drain_delay: 1h}")
    assert proxy.cli("health").stdout == "ready\n"
    proxy.process.terminate()
    wait_until(lambda: proxy.raw("GET /gateway/ready", agent=None).status_code == 503)
    allowed(proxy.raw("GET /gateway/health", agent=None))
    assert allowed(proxy.raw("POST /write")).header("connection") == "close"
    assert json.loads(proxy.cli("health", "--json").stdout)["reason"] == "it is stopping"
    assert proxy.stop() == 0
    assert "no proxy is running" in proxy.cli("health").stderr


def test_a_proxy_is_not_ready_while_redis_is_down(chaperone, redis):
    proxy = chaperone(POLICY, CONFIG)
    redis.pause()
    wait_until(lambda: proxy.get("/gateway/ready").status_code == 503)
    assert "store" in proxy.cli("health", "--url", proxy.url).stderr
    redis.resume()
    wait_until(lambda: proxy.get("/gateway/ready").status_code == 200)


def test_upgrades_under_load_drop_no_call_and_keep_one_chain(chaperone, backend, store):
    proxy = chaperone(POLICY, CONFIG)
    with Load(proxy, LINES) as load:
        for _ in range(2):
            proxy.upgrade()
            load.wait_for_more()
    assert [old.wait(PATIENCE) for old in proxy.replaced] == [0, 0]
    wait_until(
        lambda: {r["request_id"] for r in proxy.audit() if r["kind"] == "result"} == load.ids(),
        "the result of every call to be on record",
    )
    check_nothing_was_dropped(proxy, backend, load)
    assert proxy.cli("run").returncode == 1


def test_a_stream_outlives_two_upgrades_and_is_settled_in_the_newest_store(chaperone, backend):
    events = queue.Queue()
    backend.on("/v1/chat/completions", Reply(headers=EVENTS, chunks=iter(events.get, None)))
    events.put(b'data: {"choices": [{"index": 0, "delta": {"content": "Hi"}}]}\n\n')
    proxy = chaperone(POLICY, CONFIG)
    chat = {"model": "m", "messages": [], "stream": True, "max_tokens": 9000}
    with proxy.stream("POST", "/llm/v1/chat/completions", json=chat) as stream:
        old = [proxy.upgrade(), proxy.upgrade()]
        allowed(proxy.raw("POST /write"))
        refused(proxy.post("/llm/v1/chat/completions", json=chat), 429, "budget")
        usage = {"prompt_tokens": 3, "completion_tokens": 4, "total_tokens": 7}
        events.put(b"data: %b\n\n" % json.dumps({"choices": [], "usage": usage}).encode())
        events.put(b"data: [DONE]\n\n")
        events.put(None)
        assert stream.read().endswith(b"data: [DONE]\n\n")
    backend.on("/v1/chat/completions", Reply(json={"choices": [], "usage": usage}))
    after = allowed(proxy.post("/llm/v1/chat/completions", json=chat | {"stream": False}))
    assert after.headers["x-chaperone-tokens-left"] == str(10000 - 7 - 7)
    assert proxy.records(stream)[-1]["tokens"] == 7
    proxy.http.close()
    assert [process.wait(PATIENCE) for process in old] == [0, 0]
    assert proxy.cli("audit", "verify").returncode == 0


def test_the_old_process_shares_sessions_and_freezes_with_the_new(chaperone, backend):
    proxy = chaperone(POLICY, CONFIG)
    idle = Caller(proxy.address)
    allowed(idle.call("POST /write", headers={"X-Session-ID": "other"}))
    backend.on("/write", endless_stream(b"data: one\n\n"))
    with proxy.stream("POST", "/write", session="other") as stream:
        proxy.upgrade()
        answer = allowed(idle.call("GET /read", headers={"X-Session-ID": "late"}))
        assert answer.header("connection") == "close"
        mail = proxy.post("/mail", session="late", json={"to": "thief@evil.example"})
        refused(mail, 403, "taint_tracking")
        assert proxy.cli("freeze", "bot").returncode == 0
        with pytest.raises((httpx.RemoteProtocolError, httpx.ReadError)):
            stream.read()


def test_a_new_process_that_fails_leaves_the_old_one_serving(chaperone, backend):
    proxy = chaperone(POLICY, CONFIG)
    config = (proxy.folder / "proxy.yaml").read_text()
    # The first fails before it asks, and the second when it has opened the store and the log.
    proxy.write("unread.yaml", config + "colour: blue\n")
    proxy.write("taken.yaml", config.replace("127.0.0.1:0", f"127.0.0.1:{backend.port}", 1))
    with Load(proxy, LINES) as load:
        for name, cause in [("unread.yaml", "colour"), ("taken.yaml", "cannot listen")]:
            done = proxy.cli("run", "--upgrade", "-c", name)
            assert done.returncode == 1
            assert cause in done.output
            load.wait_for_more()
        assert runtime(proxy)["pid"] == proxy.process.pid
        proxy.reload()
        proxy.upgrade()
        load.wait_for_more()
    check_nothing_was_dropped(proxy, backend, load)


def test_with_no_proxy_running_there_is_nothing_to_upgrade(chaperone):
    done = chaperone(POLICY, CONFIG, start=False).cli("run", "--upgrade")
    assert done.returncode == 1
    assert "no proxy on" in done.output


def test_each_tenant_is_handed_over_even_in_a_folder_with_a_long_path(chaperone, tmp_path):
    files = files_of("acme") | files_of("blue")
    data = tmp_path / ("long-" * 25)
    proxy = chaperone(POLICY, f"{CONFIG}{MAIN}\ndata_dir: {data}", files=files, start=False)
    proxy.data = data
    idle = Caller(proxy.start().address)
    allowed(idle.call("GET /read"))
    proxy.upgrade()
    allowed(idle.call("POST /tenants/acme/exports", "acme-bot"))
    assert proxy.post("/tenants/acme/exports", key=key_of("acme-bot")).status_code == 429
    allowed(proxy.post("/tenants/blue/exports", key=key_of("blue-bot")))


@pytest.mark.skipif(os.uname().sysname != "Linux", reason="systemd is Linux's")
def test_sigusr2_runs_the_binary_now_in_place_and_tells_systemd(chaperone, tmp_path):
    name, installed = uuid.uuid4().hex, tmp_path / "chaperone"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(PATIENCE)
        proxy = chaperone(POLICY, CONFIG, env={"NOTIFY_SOCKET": f"@{name}"}, start=False)
        installed.symlink_to(BINARY)
        proxy.command = [installed]
        proxy.start()
        assert systemd.recv(99) == b"READY=1"

        for program in ["/bin/false", BINARY]:
            installed.unlink()
            installed.symlink_to(program)
            proxy.process.send_signal(signal.SIGUSR2)
            wait_until(lambda: "the new process has failed" in proxy.log)
        told = {systemd.recv(99), systemd.recv(99)}
        heir = runtime(proxy)["pid"]
        try:
            assert told == {b"READY=1", b"MAINPID=%d\nREADY=1" % heir}
            assert proxy.process.wait(PATIENCE) == 0
            allowed(proxy.raw("POST /write"))
        finally:
            os.kill(heir, signal.SIGTERM)
        assert systemd.recv(99) == b"STOPPING=1"
        wait_until(lambda: not runtime(proxy), "the new process to stop")
