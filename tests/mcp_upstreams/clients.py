"""The official client in each revision, and bare messages for what it would never send."""

import contextlib
import json
from unittest.mock import patch

import httpx2
from mcp import Client
from mcp.client.streamable_http import streamable_http_client

from tests.harness import Reply

STATELESS = "2026-07-28"
REVISIONS = ["2025-06-18", "2025-11-25", STATELESS]
ENVELOPE = {
    "io.modelcontextprotocol/protocolVersion": STATELESS,
    "io.modelcontextprotocol/clientCapabilities": {},
}


@contextlib.asynccontextmanager
async def connect(proxy, revision, agent="bot", prompt=None, mode=None, **options):
    headers = proxy.headers(agent, prompt=prompt)
    mode = mode or ("auto" if revision == STATELESS else "legacy")
    offered = "2025-11-25" if revision == STATELESS else revision
    async with httpx2.AsyncClient(headers=headers, trust_env=False, timeout=60) as http:
        transport = streamable_http_client(f"{proxy.url}/tools", http_client=http)
        # The package has no setting for the revision that its handshake offers.
        with (
            patch("mcp.client.session.LATEST_HANDSHAKE_VERSION", offered),
            # It takes a server that is slow to start for one of an older revision.
            patch("mcp.client.session.DISCOVER_TIMEOUT_SECONDS", 60),
        ):
            async with Client(transport, mode=mode, cache=None, **options) as client:
                assert client.protocol_version == revision
                yield client


def text(result):
    assert not result.is_error, result
    return result.content[0].text


def refusal(result, control):
    """The reason that a refused tool call gives its model."""
    assert result.is_error, result
    assert f"({control})" in result.content[0].text, result
    return result.content[0].text


def message(method, params=None, id=1):
    return {"jsonrpc": "2.0", "id": id, "method": method, "params": params or {}}


def send(proxy, method, params=None, *, id=1, headers=(), **rest):
    headers = {"Accept": "application/json, text/event-stream", **dict(headers)}
    return proxy.post("/tools", json=message(method, params, id), headers=headers, **rest)


def call(proxy, tool, arguments=None, *, more=(), **rest):
    params = {"name": tool, "arguments": arguments or {}, **dict(more)}
    return send(proxy, "tools/call", params, **rest)


def initialize(proxy, agent="bot", name="test"):
    """Returns the header that names the new session."""
    params = {
        "protocolVersion": "2025-11-25",
        "capabilities": {},
        "clientInfo": {"name": name, "version": "1"},
    }
    response = send(proxy, "initialize", params, agent=agent)
    return {"Mcp-Session-Id": response.headers["mcp-session-id"]}


def messages(response):
    if "event-stream" not in response.headers["content-type"]:
        return [response.json()]
    lines = [
        line.removeprefix("data:") for line in response.text.splitlines() if line[:5] == "data:"
    ]
    return [json.loads(line) for line in lines if line.strip()]


def result(response):
    assert response.status_code == 200, response.text
    return messages(response)[-1]["result"]


def blocked_by(response):
    """The control that refused a tool call, or None."""
    return result(response).get("_meta", {}).get("chaperone/verdict", {}).get("blocked_by")


def answer(id, result):
    return {"jsonrpc": "2.0", "id": id, "result": result}


def events(*sent, headers=()):
    chunks = [f"event: message\r\ndata: {json.dumps(each)}\r\n\r\n".encode() for each in sent]
    return Reply(headers={"Content-Type": "text/event-stream", **dict(headers)}, chunks=chunks)


def says(words):
    return {"content": [{"type": "text", "text": words}]}


class Scripted:
    """An MCP server on a Backend, for answers that the official package would never give.

    `on[method]` is a result, a Reply, or a function of the message that returns either.
    """

    def __init__(self, backend):
        self.backend = backend
        self.tools = [
            {"name": name, "inputSchema": {"type": "object"}} for name in ["read", "send", "hidden"]
        ]
        self.on = {
            "initialize": lambda sent: Reply(
                json=answer(sent["id"], {}), headers={"Mcp-Session-Id": "s-1"}
            ),
            "tools/list": lambda sent: {"tools": self.tools},
            "tools/call": says("done"),
        }
        backend.on("/mcp", self._answer)

    def got(self, method):
        posts = [request.json for request in self.backend.requests if request.body]
        return [sent for sent in posts if sent.get("method") == method]

    def _answer(self, request):
        sent = request.json if request.body else {"method": request.method}
        reply = self.on.get(sent.get("method"), Reply(202))
        reply = reply(sent) if callable(reply) else reply
        return reply if isinstance(reply, Reply) else Reply(json=answer(sent["id"], reply))
