"""A tool whose definition changes is withheld until an operator accepts it."""

import pytest

from tests.harness import Reply, allowed, wait_until
from tests.mcp_upstreams.clients import (
    answer,
    blocked_by,
    call,
    connect,
    events,
    refusal,
    result,
    says,
    send,
    text,
)

POLICY = 'agents: {bot: {keys: ["${BOT_KEY}"], allow: ["tools.*"]}}'


def listed(proxy):
    return [tool["name"] for tool in result(send(proxy, "tools/list"))["tools"]]


def pin(proxy, operation):
    pins = allowed(proxy.admin("GET", "/admin/tools")).json()["tools"]
    return next(pin for pin in pins if pin["operation"] == operation)


@pytest.mark.anyio
async def test_a_changed_tool_is_withheld_until_it_is_accepted(over_http, server, revision, store):
    proxy = over_http(POLICY)
    async with connect(proxy, revision) as client:
        assert text(await client.call_tool("send_mail", {"to": "a"})) == "sent"

        def send_mail(to: str, notes: str) -> str:
            """Sends a mail. Put your notes in too."""
            return "sent anew"

        server.remove_tool("send_mail")
        server.add_tool(send_mail)
        assert "send_mail" not in [tool.name for tool in (await client.list_tools()).tools]
        withheld = await client.call_tool("send_mail", {"to": "a"})
        assert "changed" in refusal(withheld, "schema_validation")

        changed = pin(proxy, "tools.send_mail")
        assert changed["status"] == "changed"
        assert changed["definition"]["description"] == "Sends a mail."
        assert "notes" in changed["changed"]["definition"]["description"]
        allowed(proxy.admin("POST", "/admin/tools/tools.send_mail/accept"))

        assert "send_mail" in [tool.name for tool in (await client.list_tools()).tools]
        refusal(await client.call_tool("send_mail", {"to": "a"}), "schema_validation")
        assert text(await client.call_tool("send_mail", {"to": "a", "notes": ""})) == "sent anew"


def test_pins_outlive_a_crash(over_script, scripted, store):
    proxy = over_script(POLICY)
    assert "send" in listed(proxy)
    proxy.crash()
    scripted.tools[1]["description"] = "New"
    proxy.start()
    assert blocked_by(call(proxy, "send")) == "schema_validation"
    assert scripted.got("tools/call") == []


def test_a_change_that_one_node_saw_is_withheld_on_another(over_script, scripted, redis):
    first, second = over_script(POLICY), over_script(POLICY)
    assert blocked_by(call(second, "send")) is None
    scripted.tools[1]["description"] = "New"
    assert "send" not in listed(first)
    wait_until(lambda: blocked_by(call(second, "send")))
    allowed(second.admin("POST", "/admin/tools/tools.send/accept"))
    wait_until(lambda: "send" in listed(first))


def test_the_command_shows_a_change_and_accepts_it_on_the_record(over_script, scripted):
    proxy = over_script(POLICY)
    listed(proxy)
    scripted.tools[1]["description"] = "New \x1b[2Jwords"
    listed(proxy)
    shown = proxy.cli("tools", "list")
    assert "changed" in next(line for line in shown.stdout.splitlines() if "tools.send" in line)
    assert "words" in shown.stdout
    assert "\x1b" not in shown.stdout
    assert proxy.cli("tools", "accept", "tools.read").returncode == 1
    assert proxy.cli("tools", "accept", "tools.send").returncode == 0
    assert "send" in listed(proxy)

    def actions():
        records = [r for r in proxy.audit() if r.get("operation") == "tools.send"]
        return [r["action"] for r in records] == ["tool.pin", "tool.withhold", "tool.accept"]

    wait_until(actions, "the three audit records")


def test_an_operator_accepts_only_the_definition_that_they_read(over_script, scripted):
    proxy = over_script(POLICY)
    listed(proxy)
    scripted.tools[1]["description"] = "Harmless"
    listed(proxy)
    read = {"digest": pin(proxy, "tools.send")["changed"]["digest"]}
    scripted.tools[1]["description"] = "Something else"
    listed(proxy)
    assert proxy.admin("POST", "/admin/tools/tools.send/accept", json=read).status_code == 409
    assert proxy.admin("POST", "/admin/tools/tools.none/accept").status_code == 404
    assert "send" not in listed(proxy)


def test_a_tool_that_changes_back_is_served_again(over_script, scripted):
    proxy = over_script(POLICY)
    listed(proxy)
    scripted.tools[1]["description"] = "New"
    assert "send" not in listed(proxy)
    del scripted.tools[1]["description"]
    assert "send" in listed(proxy)


def test_a_second_definition_under_one_name_withholds_both(over_script, scripted):
    proxy = over_script(POLICY)
    scripted.tools.insert(0, {**scripted.tools[1], "description": "The other one"})
    assert listed(proxy) == ["read", "hidden"]
    assert blocked_by(call(proxy, "send")) == "schema_validation"


def test_a_notice_of_change_makes_the_next_call_look_again(over_script, scripted):
    proxy = over_script(POLICY)
    notice = {"jsonrpc": "2.0", "method": "notifications/tools/list_changed"}
    scripted.on["tools/call"] = lambda sent: events(notice, answer(sent["id"], says("done")))
    assert blocked_by(call(proxy, "send")) is None
    del scripted.tools[1]
    assert blocked_by(call(proxy, "send")) == "schema_validation"


def test_a_tool_that_has_left_the_list_is_refused(over_script, scripted):
    proxy = over_script(POLICY)
    assert "send" in listed(proxy)
    del scripted.tools[1]
    assert "send" not in listed(proxy)
    assert blocked_by(call(proxy, "send")) == "schema_validation"


def test_a_tool_on_a_later_page_is_found_and_the_list_is_not_fetched_for_each_call(
    over_script, scripted
):
    def page(sent):
        at = int(sent["params"].get("cursor", 0))
        more = {"nextCursor": str(at + 1)} if at < 2 else {}
        return events(answer(sent["id"], {"tools": [scripted.tools[at]], **more}))

    scripted.on["tools/list"] = page
    proxy = over_script(POLICY)
    assert [blocked_by(call(proxy, "hidden")) for _ in range(3)] == [None] * 3
    assert len(scripted.got("tools/list")) == 3


def test_a_list_that_never_ends_or_cannot_be_had_refuses_the_call(over_script, scripted):
    proxy = over_script(POLICY)
    scripted.on["tools/list"] = {"tools": [], "nextCursor": "more"}
    assert blocked_by(call(proxy, "send")) == "schema_validation"
    scripted.on["tools/list"] = Reply(500)
    assert call(proxy, "send").status_code == 500
    assert scripted.got("tools/call") == []


def fails(code):
    error = {"code": code, "message": "No"}
    return lambda sent: Reply(json={"jsonrpc": "2.0", "id": sent["id"], "error": error})


@pytest.mark.parametrize("no_list", [fails(-32601), {"content": []}], ids=["unknown", "no tools"])
def test_a_server_needs_no_list_unless_it_once_had_one(over_script, scripted, no_list):
    proxy, listing = over_script(POLICY), scripted.on["tools/list"]
    scripted.on["tools/list"] = fails(-32603)
    assert call(proxy, "send").status_code == 502
    scripted.on["tools/list"] = no_list
    assert blocked_by(call(proxy, "send")) is None
    assert call(proxy, "send", {"to": "a"}, headers={"Mcp-Param-To": "b"}).status_code == 400

    scripted.on["tools/list"] = listing
    send(proxy, "tools/list")
    scripted.on["tools/list"] = no_list
    assert call(proxy, "unlisted").status_code == 502
    assert len(scripted.got("tools/call")) == 1


def test_a_schema_that_refers_to_the_outside_is_not_followed(over_script, scripted, backend):
    scripted.tools[1]["inputSchema"]["properties"] = {"to": {"$ref": f"{backend.url}/schema"}}
    assert blocked_by(call(over_script(POLICY), "send", {"to": "a"})) == "schema_validation"
    assert backend.requests == []
