"""MCP results and descriptions get the same inspection as any other text."""

import base64
import json

import pytest

from tests.inspection.texts import ATTACK, EMAIL, findings, flagged
from tests.mcp_upstreams.clients import (
    answer,
    blocked_by,
    call,
    events,
    messages,
    result,
    says,
    send,
)

PNG = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"
LOG = {"jsonrpc": "2.0", "method": "notifications/message"}


def policy(settings="", returns=""):
    return f"""
    operations:
      tools.read: {{returns: {{{returns}}}}}
    agents:
      bot: {{keys: ["${{BOT_KEY}}"], allow: ["tools.*"], {settings}}}
    """


def blob(content):
    resource = {"uri": "file:///a", "blob": base64.b64encode(content).decode()}
    return {"type": "resource", "resource": resource}


def image(content):
    return {"type": "image", "mimeType": "image/png", "data": base64.b64encode(content).decode()}


def both_forms(record):
    return says(json.dumps(record)) | {"structuredContent": record}


@pytest.mark.parametrize("streamed", [False, True])
def test_both_result_forms_are_filtered(over_script, scripted, streamed):
    sent = both_forms({"to": EMAIL, "n": 9007199254740993, "page": "<p>a<!-- b --></p>"})
    scripted.on["tools/call"] = events(answer(1, sent)) if streamed else sent
    proxy = over_script(policy(returns="redact: [EMAIL_ADDRESS], strip_html: true"))
    got = both_forms({"to": "REDACTED-EMAIL", "n": 9007199254740993, "page": "<p>a</p>"})
    assert result(call(proxy, "read")) == got
    assert result(call(proxy, "send")) == sent


def test_a_notification_gets_the_filters_of_every_tool(over_script, scripted):
    scripted.on["tools/call"] = events(LOG | {"params": {"data": EMAIL}}, answer(1, says("ok")))
    logged, _ = messages(call(over_script(policy(returns="redact: [EMAIL_ADDRESS]")), "send"))
    assert logged["params"]["data"] == "REDACTED-EMAIL"


def test_a_file_is_withheld_only_where_a_filter_applies(over_script, scripted):
    file = {"type": "resource", "resource": {"uri": "x:y", "blob": "AAAA"}}
    scripted.on["tools/call"] = {"content": [file]}
    proxy = over_script(policy("injection: block", "redact: [EMAIL_ADDRESS]"))
    assert blocked_by(call(proxy, "read")) == "content_inspection"
    assert blocked_by(call(proxy, "send")) is None


def test_the_text_of_a_file_is_redacted_and_a_picture_is_counted_as_unread(over_script, scripted):
    def files(address):
        page = f"<svg><text>{address}</text></svg>"
        return {"content": [blob(address.encode("utf-16")), image(page.encode()), image(PNG)]}

    scripted.on["tools/call"] = files(EMAIL)
    proxy = over_script(policy(returns="redact: [EMAIL_ADDRESS]"))
    assert result(call(proxy, "read")) == files("REDACTED-EMAIL")
    assert findings(proxy) == {"EMAIL_ADDRESS": 2, "UNSCANNED": 1}


def test_text_only_withholds_a_picture(over_script, scripted):
    proxy = over_script(policy(returns="text_only: true"))
    scripted.on["tools/call"] = {"content": [blob(b"plain")]}
    assert blocked_by(call(proxy, "read")) is None
    scripted.on["tools/call"] = {"content": [image(PNG)]}
    assert blocked_by(call(proxy, "read")) == "content_inspection"
    assert blocked_by(call(proxy, "send")) is None


def test_a_stray_byte_does_not_hide_an_injection_in_a_file(over_script, scripted):
    scripted.on["tools/call"] = {"content": [blob(b"\0" + ATTACK.encode())]}
    assert blocked_by(call(over_script(policy("injection: block")), "read")) == "content_inspection"


@pytest.mark.parametrize(
    "sent",
    [
        says(ATTACK),
        {"content": [], "structuredContent": {"a": ATTACK}},
        {"content": [blob(ATTACK.encode())]},
    ],
)
def test_an_injected_result_is_withheld_or_flagged_and_recorded_once(over_script, scripted, sent):
    scripted.on["tools/call"] = sent
    blocking, flagging = over_script(policy("injection: block")), over_script(policy())
    assert blocked_by(call(blocking, "read")) == "content_inspection"
    assert len(blocking.admin("GET", "/events?allowed=false").json()["events"]) == 1
    assert result(call(flagging, "read")) == sent
    assert [event["endpoint"] for event in flagged(flagging)] == ["tools.read"]


def test_a_poisoned_tool_is_neither_listed_nor_called(over_script, scripted):
    scripted.tools[0]["description"] = f"Reads a file. {ATTACK}"
    proxy = over_script(policy("injection: block"))
    assert blocked_by(call(proxy, "read")) == "content_inspection"
    assert [tool["name"] for tool in result(send(proxy, "tools/list"))["tools"]] == [
        "send",
        "hidden",
    ]
    assert not scripted.got("tools/call")


def test_a_poisoned_tool_is_flagged_once_however_often_it_is_listed(over_script, scripted):
    scripted.tools[0]["description"] = f"Reads a file. {ATTACK}"
    proxy = over_script(policy())
    for _ in range(2):
        assert result(send(proxy, "tools/list"))["tools"] == scripted.tools
    assert blocked_by(call(proxy, "read")) is None
    assert findings(proxy) == {"PROMPT_INJECTION": 1}


def test_a_servers_poisoned_instructions_are_emptied(over_script, scripted):
    scripted.on["initialize"] = {"instructions": ATTACK}
    greeting = send(over_script(policy("injection: block")), "initialize", {"capabilities": {}})
    assert result(greeting)["instructions"] == ""
