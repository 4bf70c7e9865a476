"""The Python client, with the real HTTP libraries and the vendors' SDKs."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from pathlib import Path

import anthropic
import httpx
import openai
import pytest
import requests
from chaperone_client import Chaperone, Held, Refused, Unreachable, refusal_in
from google import genai

from tests.harness import Reply, allowed, key_of, wait_until
from tests.models.conftest import UPSTREAMS
from tests.models.provider import Provider

POLICY = """
operations:
  api.ticket: {match: "GET /tickets/{id}"}
  api.pay: {match: POST /payments, origins: {to: [user]}}
  api.export: {match: POST /exports, rate: 1/1h}
  api.wire: {match: POST /wires, approval: true}
  function.refund: {guards: {amount: {max: 500}}}
  function.erase: {approval: true}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*", "function.*"]}
"""


@pytest.fixture
def proxy(chaperone):
    return chaperone(POLICY)


@pytest.fixture
def guard(proxy):
    return Chaperone(proxy.url, key_of("bot"))


@pytest.fixture(params=[httpx.Client, requests.Session])
def http(request, guard):
    with guard.attach(request.param()) as client:
        yield client


def decide(proxy, action):
    listed = wait_until(
        lambda: proxy.admin("GET", "/admin/approvals?status=pending").json()["approvals"],
        "a held call",
    )
    allowed(proxy.admin("POST", f"/admin/approvals/{listed[0]['id']}/{action}"))


def test_the_prompt_vouches_for_values_in_its_own_session(guard, http):
    with guard.session("one", prompt="Pay Zoë\r\nat zoe@example.com, 100%"):
        http.get(guard.url("tickets/1"))
        assert http.post(guard.url("payments"), json={"to": "Zoë"}).status_code == 200
        with guard.session():
            http.get(guard.url("tickets/1"))
            with pytest.raises(Held) as held:
                http.post(guard.url("payments"), json={"to": "Zoë"})
        assert guard.session_headers()["X-Session-ID"] == "one"
    assert (held.value.blocked_by, held.value.approval_id[:4]) == ("taint_tracking", "apr_")
    assert guard.session_headers() == {}


def test_a_refusal_raises_and_a_backends_error_does_not(guard, http, backend):
    backend.on("/exports", Reply(status=403, json={"error": "no"}))
    assert http.post(guard.url("exports")).json() == {"error": "no"}
    with pytest.raises(Refused, match="rate_limiting") as refusal:
        http.post(guard.url("exports"))
    assert refusal.value.retry_after > 0


def test_no_other_host_gets_the_key_or_the_prompt(guard, http, backend, backends):
    other = backends()
    backend.on("/tickets/1", Reply(status=302, headers=[("Location", f"{other.url}/moved")]))
    http.follow_redirects = True
    with guard.session(prompt="private"):
        http.get(guard.url("tickets/1"))
        http.get(f"{other.url}/direct")
    assert [request.path for request in other.requests] == ["/moved", "/direct"]
    for name in ("authorization", "x-user-prompt", "x-session-id"):
        assert [request.header(name) for request in other.requests] == [None, None]


def test_each_task_has_its_own_session(guard, proxy):
    async def main():
        async with guard.attach(httpx.AsyncClient(base_url=guard.url())) as http:

            async def work(number):
                with guard.session(f"task-{number}"):
                    await asyncio.sleep(0)
                    return await http.get(f"/tickets/{number}")

            with pytest.raises(Refused):
                await http.get("/nothing")
            return await asyncio.gather(work(1), work(2))

    sessions = [proxy.records(answer)[0]["session"] for answer in asyncio.run(main())]
    assert sessions == ["task-1", "task-2"]


def test_the_vendors_sdks_carry_the_session_and_give_up_the_refusal(chaperone, backend):
    Provider(backend)
    policy = 'agents: {bot: {keys: ["${BOT_KEY}"], allow: ["*.chat"], rate: 3/1h}}'
    proxy = chaperone(policy, UPSTREAMS)
    guard = Chaperone(proxy.url, key_of("bot"))

    def attached(client):
        return guard.attach(client, raise_refusals=False)

    def options(vendor, path):
        http = attached(vendor.DefaultHttpxClient())
        return {"base_url": guard.url(path), "api_key": guard.key, "http_client": http}

    chat = openai.OpenAI(**options(openai, "openai/v1"), max_retries=0)
    claude = anthropic.Anthropic(**options(anthropic, "anthropic"), max_retries=0)
    gemini = genai.Client(
        api_key=guard.key,
        http_options={"base_url": guard.url("gemini"), "httpx_client": attached(httpx.Client())},
    )
    hello = {"model": "small", "messages": [{"role": "user", "content": "Hello"}]}
    asks = [
        lambda: chat.chat.completions.create(**hello),
        lambda: claude.messages.create(**hello, max_tokens=9),
        lambda: gemini.models.generate_content(model="small", contents="Hello"),
    ]
    with guard.session("talk"):
        for ask in asks:
            ask()
        for ask in asks:
            with pytest.raises((openai.APIError, anthropic.APIError, genai.errors.APIError)) as e:
                ask()
            assert refusal_in(e.value).blocked_by == "rate_limiting"
    assert {event["session"] for event in proxy.admin("GET", "/events").json()["events"]} == {
        "talk"
    }
    assert refusal_in(ValueError()) is None


def test_a_token_waits_for_its_approval(guard, proxy, backend):
    with pytest.raises(Held):
        guard.get_session("api.wire", {"amount": 1}, wait=0)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(guard.get_session, "api.wire", {"amount": 1})
        decide(proxy, "approve")
        access = waiting.result()
        denied = pool.submit(guard.get_session, "api.wire", {"amount": 2})
        decide(proxy, "deny")
        assert type(denied.exception()) is Refused
    assert access.token not in repr(access)
    allowed(httpx.post(guard.url("wires"), json={"amount": 1}, headers=access.headers))
    assert backend.last.json == {"amount": 1}
    with pytest.raises(Refused, match="no policy describes"):
        guard.get_session("api.nothing")


def test_a_function_runs_only_when_it_is_allowed(guard, proxy):
    ran = []

    class Shop:
        @guard.secure()
        def refund(self, order, amount=900, **rest):
            ran.append(amount)

    @guard.secure("function.erase", wait=60)
    async def wipe(path):
        return path.name

    Shop().refund("7", Decimal("500"))
    for arguments in [("7",), ("7", Decimal("500.0000000000000000001"))]:
        with pytest.raises(Refused, match="above the maximum"):
            Shop().refund(*arguments)
    with pytest.raises(TypeError):
        Shop().refund("7", 1, note=object())
    with ThreadPoolExecutor() as pool:
        wiped = pool.submit(asyncio.run, wipe(Path("notes/old.txt")))
        decide(proxy, "approve")
        assert wiped.result() == "old.txt"
    proxy.stop()
    with pytest.raises(Unreachable):
        Shop().refund("7", 1)
    assert ran == [500]


def test_another_server_is_not_taken_for_a_yes(backend):
    backend.on("/gateway/secure", Reply(json={"status": "ok"}))
    with pytest.raises(Refused):
        Chaperone(backend.url, "key").check("function.refund")
