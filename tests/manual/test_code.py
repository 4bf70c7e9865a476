"""The manual's Python, run as it is printed, with the real packages."""

import ast
import asyncio
import inspect

import anthropic
import httpx2
import jwt
import openai
import pytest
from chaperone_client import Refused
from google import genai
from mcp import Client
from mcp.client.streamable_http import streamable_http_client

from tests.harness import allowed, key_of
from tests.manual.pages import runs
from tests.manual.reader import Reader
from tests.mcp_upstreams.conftest import over_http, server  # noqa: F401
from tests.models.conftest import UPSTREAMS
from tests.models.provider import Provider, Turn

HELLO = {"model": "small", "messages": [{"role": "user", "content": "Hello"}]}
KEY = key_of("bot")


def execute(reader, example, names):
    """Runs the example among these names, and adds its own to them."""
    text = reader.adapt(example.text)
    outcome = eval(compile(text, example.page, "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT), names)
    if inspect.iscoroutine(outcome):
        asyncio.run(outcome)
    return names


def granted(operations):
    return f'agents: {{bot: {{keys: ["${{BOT_KEY}}"], allow: [{operations}]}}}}\n'


@runs("access.md", example="PyJWKClient")
def test_a_backend_verifies_an_access_token(at_sample, example):
    reader = at_sample()
    asked = {"operation": "consumer.refund"}
    token = allowed(reader.proxy.post("/gateway/access", json=asked, agent="support-bot")).json()
    names = execute(reader, example, {"jwt": jwt, "token": token["token"]})
    assert names["claims"]["sub"] == "support-bot"


@runs("models.md", example="openai.OpenAI(")
def test_each_vendors_sdk_reaches_its_model(chaperone, backend, example):
    Provider(backend)
    reader = Reader(chaperone(granted('"*.chat"'), UPSTREAMS))
    names = {"openai": openai, "anthropic": anthropic, "genai": genai, "AGENT_KEY": KEY}
    execute(reader, example, names)

    said = [
        names["gpt"].chat.completions.create(**HELLO).choices[0].message.content,
        names["azure"].chat.completions.create(**HELLO).choices[0].message.content,
        names["claude"].messages.create(**HELLO, max_tokens=99).content[0].text,
        names["gemini"].models.generate_content(model="small", contents="Hello").text,
    ]
    assert said == [Turn().text] * 4


@runs("mcp.md", plain="BearerAuth", with_session="X-Session-ID")
def test_the_official_client_calls_a_tool(over_http, server, plain, with_session):  # noqa: F811
    reader = Reader(over_http(granted("tools.send_mail")))
    execute(reader, plain, {"key": KEY})
    names = {"key": KEY, "httpx2": httpx2, "streamable_http_client": streamable_http_client}

    async def send(transport):
        async with Client(transport) as client:
            await client.call_tool("send_mail", {"to": "bob@example.com"})

    asyncio.run(send(execute(reader, with_session, names)["transport"]))
    assert server.done == ["ada@example.com", "bob@example.com"]
    assert reader.proxy.admin("GET", "/events").json()["events"][0]["session"] == "ticket-42"


@runs("python.md", session="import", sdk="openai.OpenAI", token="get_session", local="@guard")
def test_the_client_does_what_its_page_shows(chaperone, backends, session, sdk, token, local):
    shop, model = backends(), backends()
    Provider(model)
    operations = """operations:
      shop.refund: {match: POST /refunds}
      bank.wire: {match: POST /wires}
      function.run_sql: {guards: {query: {sql: read_only}}}
    """
    config = f"""upstreams:
      shop: {{url: {shop.url}}}
      bank: {{url: {shop.url}}}
      openai: {{url: {model.url}, protocol: openai}}
    """
    grants = granted("shop.refund, bank.wire, function.run_sql, openai.chat")
    reader = Reader(chaperone(grants + operations, config))
    names = {"key": KEY, "openai": openai}
    for example in [session, sdk, token, local]:
        execute(reader, example, names)

    assert [request.path for request in shop.requests] == ["/refunds", "/wires"]
    assert names["model"].chat.completions.create(**HELLO).choices[0].message.content
    names["run_sql"]("SELECT 1")
    with pytest.raises(Refused):
        names["run_sql"]("DROP TABLE orders")
