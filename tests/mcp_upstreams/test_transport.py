"""What an agent may send, and what it gets of the server's own refusals."""

import json
import threading

import pytest

from tests.harness import Reply, at_once, key_of, refused, wait_until
from tests.mcp_upstreams.clients import (
    ENVELOPE,
    STATELESS,
    answer,
    blocked_by,
    call,
    initialize,
    message,
    result,
    says,
    send,
)

POLICY = """
operations: {api.ping: {match: GET /ping}}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: [tools.read, tools.send]}
  other: {keys: ["${OTHER_KEY}"], allow: ["tools.*"]}
  stranger: {keys: ["${STRANGER_KEY}"], allow: [api.ping]}
"""
JSON = {"Content-Type": "application/json"}


def test_an_allowed_call_and_its_result_keep_their_bytes(over_script, scripted):
    proxy = over_script(POLICY, 'credential: {header: X-Token, value: "for-the-server"}')
    sent = b"""{ "params": {"arguments": {"n": 9007199254740993}, "name": "send", "new": 1.0},
        "id": 9007199254740993, "method": "tools/call", "jsonrpc": "2.0" }"""
    back = b'{"result": {"content": [], "n": 1.10}, "id": 9007199254740993, "jsonrpc": "2.0"}'
    scripted.on["tools/call"] = Reply(body=back, headers=JSON)
    assert proxy.post("/tools", content=sent, headers=JSON).content == back
    assert scripted.backend.last.body == sent
    for request in scripted.backend.requests:
        assert "for-the-server" in str(request.headers)
        assert key_of("bot") not in str(request.headers)


def test_a_missing_or_bad_key_is_a_401(over_script, scripted):
    proxy = over_script(POLICY)
    refused(call(proxy, "send", agent=None), 401, "agent_identity")
    refused(call(proxy, "send", key="guess"), 401, "agent_identity")
    assert scripted.backend.requests == []


def test_nothing_reaches_the_server_without_a_grant(over_script, scripted):
    proxy = over_script(POLICY)
    assert blocked_by(call(proxy, "hidden")) == "agent_identity"
    assert send(proxy, "initialize", agent="stranger").status_code == 403
    assert proxy.get("/tools", agent="stranger").status_code == 403
    proxy.admin("POST", "/admin/agents/bot/freeze")
    assert send(proxy, "tools/list").status_code == 403
    refused(call(proxy, "send"), 403, "agent_identity", "frozen")
    assert scripted.backend.requests == []


@pytest.mark.parametrize(
    ("body", "code"),
    [
        ("{", -32700),
        (json.dumps([message("tools/call", {"name": "hidden"})]), -32600),
        (json.dumps(message("tools/run", {"name": "hidden"})), -32601),
        (json.dumps({**message("ping"), "Method": "tools/call"}), -32600),
        (json.dumps(message("tools/call", {"name": "read", "NAME": "hidden"})), -32600),
        (json.dumps(message("tools/call", {"name": "resources/read"})), -32602),
        ('{"jsonrpc":"2.0","method":"tools/call","params":{"name":"hidden"}}', -32601),
        ('{"jsonrpc":"2.0","id":1,"method":"ping","method":"tools/call"}', -32700),
    ],
)
def test_a_message_that_cannot_be_judged_is_refused(over_script, scripted, body, code):
    response = over_script(POLICY).post("/tools", content=body, headers=JSON)
    assert response.is_client_error
    assert response.json()["error"]["code"] == code
    assert scripted.backend.requests == []


@pytest.mark.parametrize(
    ("revision", "meta", "status"), [("2025-11-25", {}, 200), (STATELESS, ENVELOPE, 403)]
)
def test_a_refused_resource_is_an_error_that_its_client_will_read(
    over_script, revision, meta, status
):
    params, headers = {"uri": "x://a", "_meta": meta}, {"MCP-Protocol-Version": revision}
    response = send(over_script(POLICY), "resources/read", params, headers=headers)
    assert response.status_code == status
    assert response.json()["error"]["data"]["blocked_by"] == "agent_identity"


def test_only_the_endpoint_itself_is_served(over_script, scripted):
    proxy = over_script(POLICY)
    for path in ["/tools/admin", "/tools?tool=hidden"]:
        assert proxy.post(path, json=message("ping")).is_client_error
    assert proxy.request("PUT", "/tools", json=message("ping")).status_code == 405
    assert proxy.request("GET", "/tools", json=message("tools/call")).status_code == 400
    form = {"Content-Type": "application/json; charset=utf-7"}
    assert proxy.post("/tools", content=json.dumps(message("ping")), headers=form).is_client_error
    assert scripted.backend.requests == []


@pytest.mark.parametrize(
    "header",
    [
        {"Mcp-Method": "tools/list"},
        {"Mcp-Name": "hidden"},
        {"Mcp-Param-To": "mallory"},
        {"MCP-Protocol-Version": "2025-11-25"},
    ],
    ids=str,
)
def test_a_header_that_disagrees_with_the_body_is_refused(over_script, scripted, header):
    headers = {"MCP-Protocol-Version": STATELESS, "Mcp-Method": "tools/call", "Mcp-Name": "send"}
    proxy, more = over_script(POLICY), {"_meta": ENVELOPE}
    response = call(proxy, "send", {"to": "ada"}, more=more, headers=headers | header)
    assert (response.status_code, response.json()["error"]["code"]) == (400, -32020)
    assert scripted.got("tools/call") == []


def test_a_foreign_origin_gets_403(over_script, scripted):
    proxy = over_script(POLICY, 'mcp: {origins: ["https://app.example"]}')
    for origin in ["https://evil.example", "https://app.example.evil.example", "null"]:
        assert call(proxy, "send", headers={"Origin": origin}).status_code == 403
    assert scripted.backend.requests == []
    assert blocked_by(call(proxy, "send", headers={"Origin": "https://app.example"})) is None


def test_resumption_can_be_denied(over_script, scripted):
    proxy = over_script(POLICY, "mcp: {resumption: deny}")
    refused(proxy.get("/tools", headers={"Last-Event-ID": "4"}), 403, "agent_identity", "resum")
    assert scripted.backend.requests == []
    assert proxy.get("/tools").is_success


def test_the_servers_400_is_relayed_unchanged(over_script, scripted):
    body = '{"jsonrpc":"2.0", "id":"server-error", "error":{"code":-32600,"message":"No session"}}'
    scripted.on["server/discover"] = Reply(400, JSON, body=body)
    response = send(over_script(POLICY), "server/discover", {"_meta": ENVELOPE})
    assert (response.status_code, response.text) == (400, body)


def test_an_error_about_the_proxys_own_lookup_has_the_id_of_the_call(over_script, scripted):
    def error(id):
        return {"jsonrpc": "2.0", "id": id, "error": {"code": -32600, "message": "No session"}}

    scripted.on["tools/list"] = lambda sent: Reply(400, json=error(sent["id"]))
    response = call(over_script(POLICY), "send", id=7)
    assert (response.status_code, response.json()) == (400, error(7))


@pytest.mark.parametrize("listed_first", [True, False])
def test_the_404_of_an_expired_session_reaches_the_client(over_script, scripted, listed_first):
    proxy = over_script(POLICY)
    session = initialize(proxy)
    if listed_first:
        send(proxy, "tools/list", headers=session)
    scripted.on["tools/call"] = scripted.on["tools/list"] = Reply(404, body="Session not found")
    response = call(proxy, "send", headers=session)
    assert (response.status_code, response.text) == (404, "Session not found")


def test_an_agent_cannot_use_the_session_of_another(over_script, scripted, store):
    proxy = over_script(POLICY)
    session = initialize(proxy)
    assert session == {"Mcp-Session-Id": "s-1"}
    assert call(proxy, "send", headers=session, agent="other").status_code == 404
    for method in ["GET", "DELETE"]:
        assert proxy.request(method, "/tools", headers=session, agent="other").status_code == 404
    assert len(scripted.backend.requests) == 1
    proxy.crash()
    proxy.start()
    assert blocked_by(call(proxy, "send", headers=session)) is None


def test_an_open_get_stream_ends_on_a_new_policy_and_holds_up_no_shutdown(over_script, scripted):
    release = threading.Event()

    def quiet():
        yield b": open\n\n"
        release.wait(100)

    stream = {"Content-Type": "text/event-stream"}
    scripted.on["GET"] = lambda sent: Reply(headers=stream, chunks=quiet())
    proxy = over_script(POLICY, config="limits: {drain_timeout: 100s}")

    def change_policy():
        proxy.write_policy(POLICY.replace(", tools.send", ""))
        proxy.reload()

    for end in [change_policy, proxy.stop]:
        with proxy.stream("GET", "/tools") as response:
            pieces = response.iter_bytes()
            assert next(pieces) == b":\n\n"
            end()
            assert list(pieces) == []
    release.set()


def test_an_id_cannot_be_used_again_while_its_answer_is_due(over_script, scripted):
    release = threading.Event()
    scripted.on["tools/call"] = lambda sent: release.wait(30) and says("done")
    proxy = over_script(POLICY)
    session = initialize(proxy)

    def act(turn):
        if turn == 0:
            return call(proxy, "read", id=7, headers=session)
        wait_until(lambda: scripted.got("tools/call"))
        twin = send(proxy, "ping", id="7", headers=session)
        release.set()
        return twin

    assert [response.status_code for response in at_once(2, act)] == [200, 400]
    assert result(call(proxy, "read", id=7, headers=session)) == says("done")


@pytest.mark.parametrize(
    "reply",
    [
        Reply(json=answer(2, says("for another request"))),
        Reply(json=[answer(1, says("a batch"))]),
        Reply(body='{"jsonrpc":"2.0","id":1,"result":{},"result":{}}', headers=JSON),
        Reply(json=answer(1, says("x" * 70_000))),
        Reply(json=answer(1, says("cut short")), cut=True),
    ],
    ids=["id", "batch", "repeated key", "too large", "cut"],
)
def test_an_answer_that_cannot_be_checked_is_a_502(over_script, scripted, reply):
    scripted.on["tools/call"] = reply
    proxy = over_script(POLICY, config="limits: {response_body: 64KiB}")
    assert call(proxy, "read").status_code == 502
