"""Servers that the proxy starts itself."""

import json
import os
import signal
import subprocess

import pytest

from tests.harness import at_once, wait_until
from tests.mcp_upstreams.clients import (
    ENVELOPE,
    STATELESS,
    call,
    connect,
    initialize,
    result,
    send,
    text,
)
from tests.mcp_upstreams.conftest import command, upstreams

POLICY = """
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["tools.*"]}
  other: {keys: ["${OTHER_KEY}"], allow: ["tools.*"]}
"""
OLDER = command("older.py")


def about(proxy, tool="about", **rest):
    return json.loads(result(call(proxy, tool, **rest))["content"][0]["text"])


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


@pytest.mark.anyio
async def test_an_older_server_serves_a_client_of_each_revision(chaperone, revision):
    async with connect(chaperone(POLICY, upstreams(OLDER)), revision) as client:
        assert client.server_info.name == "older"
        assert len((await client.list_tools()).tools) == 4
        assert "pid" in text(await client.call_tool("about"))


@pytest.mark.anyio
async def test_a_client_that_can_be_asked_falls_back_to_a_session_of_an_older_server(chaperone):
    async def elicit(context, params):
        raise AssertionError("nothing is asked")

    proxy = chaperone(POLICY, upstreams(OLDER))
    async with connect(proxy, "2025-11-25", mode="auto", elicitation_callback=elicit) as client:
        assert "pid" in text(await client.call_tool("about"))


@pytest.mark.anyio
async def test_a_client_goes_on_after_its_server_was_killed(chaperone, revision):
    proxy = chaperone(POLICY, upstreams(command("office.py")))
    async with connect(proxy, revision) as client:
        first = text(await client.call_tool("pid"))
        os.kill(int(first), signal.SIGKILL)
        wait_until(lambda: "a stdio server ended" in proxy.log)
        assert text(await client.call_tool("pid")) != first


def test_a_server_gets_its_own_variables_and_none_of_the_proxys(chaperone):
    config = upstreams(OLDER + ', env: {TOKEN: "${FOR_SERVER}"}')
    env = about(chaperone(POLICY, config, env={"FOR_SERVER": "its own"}))["env"]
    assert env["TOKEN"] == "its own"
    assert not {"BOT_KEY", "FOR_SERVER", "BACKEND"} & set(env)


def test_no_process_is_shared_between_agents_or_sessions(chaperone):
    proxy = chaperone(POLICY, upstreams(OLDER))
    stateless = {"_meta": ENVELOPE}
    pids = [
        about(proxy, more=stateless)["pid"],
        about(proxy, more=stateless, agent="other")["pid"],
        about(proxy, headers=initialize(proxy))["pid"],
        about(proxy, headers=initialize(proxy))["pid"],
    ]
    assert len(set(pids)) == 4
    assert call(proxy, "about", headers=initialize(proxy), agent="other").status_code == 404


def test_calls_at_once_under_one_id_each_get_their_own_answer(chaperone):
    proxy = chaperone(POLICY, upstreams(command("office.py")))
    rest = {"more": {"_meta": ENVELOPE}, "headers": {"MCP-Protocol-Version": STATELESS}}
    answers = at_once(12, lambda n: result(call(proxy, "count", {"to": n}, **rest)))
    assert [each["structuredContent"]["result"] for each in answers] == list(range(12))


def test_a_line_break_in_a_request_does_not_begin_another_message(chaperone):
    proxy = chaperone(POLICY, upstreams(OLDER))
    smuggled = '{"jsonrpc":"2.0","id":9,"method":"tools/call","params":{"name":"crash"}}'
    body = f'{{"jsonrpc":"2.0","id":1,"method":"tools/list","params":{{"x":\n{smuggled}\n}}}}'
    response = proxy.post("/tools", content=body, headers={"Content-Type": "application/json"})
    assert len(result(response)["tools"]) == 4


def test_a_crash_is_a_502_and_the_restart_repeats_the_sessions_handshake(chaperone):
    proxy = chaperone(POLICY, upstreams(OLDER))
    session = initialize(proxy, name="my-client")
    assert call(proxy, "crash", headers=session).status_code == 502
    assert about(proxy, headers=session)["client"] == "my-client"


def test_a_server_that_keeps_ending_is_restarted_ever_more_slowly(chaperone):
    proxy = chaperone(POLICY, upstreams('command: [sh, -c, "echo >> starts"]'))
    response = wait_until(lambda: (r := send(proxy, "tools/list")).status_code == 503 and r)
    assert "retry-after" in response.headers
    assert len((proxy.folder / "starts").read_text()) == 6


def test_a_command_that_does_not_exist_is_named_as_the_cause(chaperone):
    response = send(chaperone(POLICY, upstreams("command: [./missing]")), "tools/list")
    assert response.status_code == 502
    assert "cannot be started" in response.text


def test_a_line_over_the_limit_ends_the_process(chaperone):
    proxy = chaperone(POLICY, upstreams(OLDER) + "limits: {response_body: 64KiB}")
    pid = about(proxy)["pid"]
    assert call(proxy, "flood").status_code == 502
    assert about(proxy)["pid"] != pid


def test_an_agent_has_at_most_eight_processes_and_keeps_all_its_sessions(chaperone):
    proxy = chaperone(POLICY, upstreams(OLDER))
    sessions = [initialize(proxy, name=f"client {n}") for n in range(10)]
    abouts = [about(proxy, headers=session) for session in sessions]
    assert [each["client"] for each in abouts] == [f"client {n}" for n in range(10)]
    assert sum(is_running(each["pid"]) for each in abouts) == 8


def test_a_process_stops_when_its_session_is_deleted(chaperone):
    proxy = chaperone(POLICY, upstreams(OLDER))
    session = initialize(proxy)
    pid = about(proxy, headers=session)["pid"]
    assert proxy.request("DELETE", "/tools", headers=session).is_success
    wait_until(lambda: not is_running(pid))
    assert call(proxy, "about", headers=session).status_code == 404


def test_a_reload_stops_a_process_only_if_its_upstream_changed(chaperone):
    proxy = chaperone(POLICY, upstreams(OLDER))
    pid = about(proxy)["pid"]
    proxy.reload()
    assert about(proxy)["pid"] == pid
    proxy.write_config(upstreams(OLDER + ", env: {MODE: new}"))
    proxy.reload()
    wait_until(lambda: not is_running(pid))
    assert about(proxy)["env"]["MODE"] == "new"


def test_a_server_that_ignores_sigterm_does_not_outlive_the_proxy_nor_does_its_child(chaperone):
    proxy = chaperone(POLICY, upstreams(OLDER))
    lingering = about(proxy, "linger")
    assert proxy.stop() == 0
    assert not is_running(lingering["pid"])
    wait_until(lambda: not is_running(lingering["child"]))
