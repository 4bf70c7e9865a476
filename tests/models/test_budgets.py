"""Reserve, then settle. The stand-in's turn takes 100 tokens and 0.00002625 USD."""

import json
import threading
from decimal import Decimal

import pytest

from tests.harness import Reply, allowed, at_once, refused, wait_until
from tests.harness.backend import COMPRESS, hang, reset
from tests.harness.waiting import PATIENCE
from tests.models.clients import ERRORS, JSON, Chat, Gemini, Responses
from tests.models.provider import EVENT_STREAM

BUDGET = "budget: {tokens: 1000/1h, usd: 1/1d}"
COST = Decimal("0.00002625")


def hello(text="Hello", **fields):
    messages = [{"role": "user", "content": text}]
    return {"model": "small", "messages": messages, "max_tokens": 200} | fields


def left(proxy, backend):
    """The tokens and dollars that are left, told by a call that costs nothing."""
    backend.on("/v1/embeddings", Reply(500))
    headers = proxy.post("/openai/v1/embeddings", json={"model": "small", "input": ""}).headers
    return int(headers["x-chaperone-tokens-left"]), Decimal(headers["x-chaperone-usd-left"])


def test_every_api_is_charged_the_same_streamed_or_not(serve, backend, store, api, stream):
    proxy = serve(BUDGET)
    api(proxy).ask(stream=stream)
    assert left(proxy, backend) == (900, 1 - COST)


def test_the_headers_the_log_and_the_stats_give_the_totals(serve, store):
    proxy = serve(BUDGET)
    response = allowed(proxy.post(Chat.path, json=hello()))
    told = [response.headers[f"x-chaperone-{name}"] for name in ("tokens", "cost-usd")]
    assert told == ["100", str(COST)]
    assert response.headers["x-chaperone-tokens-left"] == "900"
    assert response.headers["x-chaperone-usd-left"] == str(1 - COST)
    wait_until(lambda: any(r.get("tokens") == 100 for r in proxy.records(response)), "the totals")
    spent = proxy.admin("GET", "/stats").json()["spent_by_agent"]["bot"]
    assert spent == {"tokens": 100, "cost_usd": str(COST)}


def test_a_spent_budget_says_when_it_resets_and_stops_the_sdks_retries(serve, backend, store):
    proxy = serve("budget: {tokens: 250/1h}")
    allowed(proxy.post(Chat.path, json=hello()))
    response = proxy.post(Chat.path, json=hello())
    refused(response, 429, "budget")
    assert 0 < int(response.headers["retry-after"]) <= 3700
    assert (response.headers["x-should-retry"], len(backend.requests)) == ("false", 1)


def test_each_sdk_shows_a_refusal_by_the_budget(serve, api):
    with pytest.raises(ERRORS, match="budget"):
        api(serve("budget: {usd: 0.00001/1d}")).ask()


def test_parallel_calls_cannot_overshoot(serve, provider, backend, store):
    proxy, decided, answered = serve(BUDGET), [], threading.Event()
    provider.whole = lambda answer: answered.wait(PATIENCE) and Reply(json=answer)

    def call(_):
        response = proxy.post(Chat.path, json=hello())
        decided.append(response.status_code)
        if len(decided) == 16:
            answered.set()

    at_once(20, call)
    assert sorted(decided) == [200] * 4 + [429] * 16
    assert left(proxy, backend)[0] == 600


def test_each_choice_and_the_input_are_reserved_for(serve):
    proxy = serve(BUDGET)
    refused(proxy.post(Chat.path, json=hello(n=5)), 429, "budget")
    config = {"generationConfig": {"maxOutputTokens": 200, "candidateCount": 5}}
    refused(proxy.post(Gemini.path, json=config), 429, "budget")
    refused(proxy.post(Chat.path, json=hello("word " * 800)), 429, "budget")
    allowed(proxy.post(Chat.path, json=hello("word " * 700)))


def test_a_request_without_a_limit_is_given_one_that_the_budget_can_bear(serve, backend):
    Responses(serve(BUDGET)).ask(limit=None)
    assert backend.last.json["max_output_tokens"] == 250


def test_a_model_without_a_price_is_refused_only_under_a_budget_in_dollars(serve):
    response = serve(BUDGET).post(Chat.path, json=hello(model="unpriced"))
    assert (response.json()["blocked_by"], "price" in response.text) == ("budget", True)
    assert int(response.headers["retry-after"]) > 0
    response = serve("budget: {tokens: 1000/1h}").post(Chat.path, json=hello(model="unpriced"))
    assert "x-chaperone-cost-usd" not in allowed(response).headers


def test_leaving_out_include_usage_hides_nothing_and_adds_no_chunk(serve, backend, store):
    proxy = serve(BUDGET)
    create = Chat(proxy).sdk.chat.completions.create
    assert all(chunk.choices for chunk in create(**hello(), stream=True))
    asked = list(create(**hello(), stream=True, stream_options={"include_usage": True}))
    assert (asked[-1].usage.total_tokens, left(proxy, backend)[0]) == (100, 800)


def test_an_answer_without_usage_is_charged_an_estimate(serve, provider, backend, store, stream):
    provider.turn.text = "word " * 30
    provider.whole = lambda answer: Reply(json=answer | {"usage": None})
    provider.stream = lambda events: Reply(
        headers=EVENT_STREAM, chunks=[event for event in events if b"usage" not in event]
    )
    proxy = serve(BUDGET)
    Chat(proxy).ask(stream=stream, limit=200)
    assert 30 < 1000 - left(proxy, backend)[0] < 100


@pytest.mark.parametrize("encoding", COMPRESS)
def test_a_compressed_reply_is_charged(serve, provider, backend, encoding):
    provider.whole = lambda answer: Reply(json=answer, encoding=encoding)
    proxy = serve(BUDGET)
    assert allowed(proxy.post(Chat.path, json=hello())).json()["usage"]["total_tokens"] == 100
    assert left(proxy, backend)[0] == 900


@pytest.mark.parametrize("streams", [True, False], ids=["mid-stream", "before the answer"])
def test_a_client_that_leaves_pays_its_reservation_and_stops_the_provider(
    serve, provider, backend, store, streams
):
    stopped = threading.Event()

    def until_closed(events):
        yield from events
        hang(backend.last)
        stopped.set()

    provider.stream = lambda events: Reply(headers=EVENT_STREAM, chunks=until_closed(events[:2]))
    provider.whole = lambda _: next(until_closed([]), None)
    proxy, body = serve(BUDGET), json.dumps(hello(stream=streams)).encode()
    with proxy.connect() as connection:
        headers = [("Host", "proxy"), *proxy.headers().items(), ("Content-Length", len(body))]
        connection.send_head(f"POST {Chat.path} HTTP/1.1", [*headers, *JSON.items()])
        connection.send(body)
        connection.read_head() if streams else backend.wait_for_requests(1)
    assert stopped.wait(PATIENCE)
    wait_until(lambda: any(record.get("tokens") for record in proxy.audit()), "the settlement")
    assert 780 < left(proxy, backend)[0] < 800


def test_an_error_and_a_provider_that_is_down_are_refunded(serve, provider, backend, store):
    provider.whole = lambda _: Reply(500, json={"error": {}})
    proxy = serve(BUDGET)
    assert proxy.post(Chat.path, json=hello()).status_code == 500
    assert left(proxy, backend) == (1000, 1)
    backend.stop()
    assert [proxy.post(Chat.path, json=hello()).status_code for _ in range(8)] == [502] * 8


def test_a_call_that_the_provider_took_and_never_answered_is_charged(serve, backend):
    backend.on("/v1/chat/completions", reset)
    proxy = serve(BUDGET)
    assert proxy.post(Chat.path, json=hello()).status_code == 502
    assert left(proxy, backend)[0] < 800


def test_a_background_response_is_refused(serve):
    response = serve(BUDGET).post(Responses.path, json={"model": "small", "background": True})
    refused(response, 403, "parameter_guards", "background")
