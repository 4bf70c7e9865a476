"""Starting, draining and stopping."""

import json
import signal
import threading

import httpx
import pytest

from tests.harness import Reply, allowed, wait_until
from tests.harness.backend import endless_stream
from tests.harness.waiting import PATIENCE

POLICY = """
operations:
  api.any: {match: "* /{*rest}"}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"]}
"""


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_an_idle_connection_does_not_delay_a_clean_exit(chaperone, how):
    proxy = chaperone(POLICY)
    allowed(proxy.get("/notes"))
    proxy.process.send_signal(how)
    assert proxy.process.wait(PATIENCE) == 0
    assert not (proxy.data / "runtime.json").exists()


def test_sigterm_takes_no_new_calls_and_lets_those_in_flight_finish(chaperone, backend):
    release = threading.Event()
    backend.on("/slow", lambda _: release.wait() and Reply(json={"done": True}))
    proxy = chaperone(POLICY)

    def is_closed():
        try:
            return proxy.raw("GET /gateway/health").status_code == 503
        except (OSError, EOFError):
            return True

    with proxy.connect() as connection:
        headers = [("Host", "proxy"), ("X-Request-ID", "last"), *proxy.headers().items()]
        connection.send_head("GET /slow HTTP/1.1", headers)
        backend.wait_for_requests(1)
        proxy.process.terminate()
        wait_until(is_closed, "the listener to close")
        release.set()
        assert allowed(connection.read_response()).json == {"done": True}
    assert proxy.process.wait(PATIENCE) == 0
    assert "last" in [record.get("request_id") for record in proxy.audit()]


def test_a_stream_that_outlasts_the_drain_is_visibly_broken(chaperone, backend):
    backend.default = endless_stream(b"data: one\n\n")
    proxy = chaperone(POLICY, "limits: {drain_timeout: 1s}")
    with proxy.stream("GET", "/events") as stream:
        assert proxy.stop() == 0
        with pytest.raises((httpx.RemoteProtocolError, httpx.ReadError)):
            stream.read()


def test_a_port_that_is_taken_is_named(chaperone, backend):
    address = f"127.0.0.1:{backend.port}"
    for config in [f"listen: {address}", f"admin: {{listen: '{address}'}}"]:
        done = chaperone(POLICY, config, start=False).cli("run")
        assert done.returncode == 1
        assert address in done.output
        assert "panicked" not in done.output


def test_a_broken_policy_stops_the_start(chaperone):
    done = chaperone(POLICY.replace("match", "mach"), start=False).cli("run")
    assert done.returncode == 1
    assert "policy.yaml:3" in done.output


def test_a_second_process_cannot_share_the_data_folder(chaperone):
    proxy = chaperone(POLICY)
    done = proxy.cli("run")
    assert done.returncode == 1
    assert json.loads((proxy.data / "runtime.json").read_text())["pid"] == proxy.process.pid
    allowed(proxy.get("/notes"))
