"""Keys, routes and guards."""

import json

import pytest

from tests.harness import Reply, allowed, key_of, refused, wait_until
from tests.models.clients import ERRORS, JSON, Azure, Chat, Gemini, Messages, Responses

HELLO = {"model": "small", "messages": [{"role": "user", "content": "Hello"}], "max_tokens": 50}


def test_the_provider_gets_its_own_key_and_never_the_agents(serve, provider, backend, api, stream):
    assert api(serve()).ask(stream=stream).text == provider.turn.text
    sent = repr((backend.last.start, backend.last.headers))
    assert "provider-secret" in sent
    assert key_of("bot") not in sent


def test_a_request_and_its_answer_keep_their_bytes(serve, provider, backend):
    body = (
        b'{"z": 9007199254740993,  "model":"small", "max_tokens":5, "messages":[], "a":"\\u00e9"}'
    )
    answer = b'{"choices" : [], "new":9007199254740993}'
    provider.whole = lambda _: Reply(headers={"X-Vendor": "1"}, body=answer)
    proxy = serve("budget: {tokens: 1000/1h}, check_functions: true, redact: [EMAIL_ADDRESS]")
    response = allowed(proxy.post(Azure.path, headers=JSON, content=body))
    assert (backend.last.body, backend.last.target) == (body, Azure.path.removeprefix("/azure"))
    assert (response.content, response.headers["x-vendor"]) == (answer, "1")


def test_each_sdk_shows_why_a_model_is_refused(serve, backend, api, stream):
    names = ["openai.chat", "openai.responses", "azure.chat", "anthropic.chat", "gemini.chat"]
    rules = {name: {"guards": {"model": {"allowed": ["small"]}}} for name in names}
    client = api(serve(operations=json.dumps(rules)))
    with pytest.raises(ERRORS, match="model must be one of: small"):
        client.ask(model="large", stream=stream)
    assert backend.requests == []
    client.ask(stream=stream)


def test_a_guard_on_the_model_reads_azures_deployment_and_not_the_body(serve):
    proxy = serve(operations="{azure.chat: {guards: {model: {allowed: [small]}}}}")
    response = proxy.post(Azure.path.replace("small", "large"), json=HELLO)
    refused(response, 403, "parameter_guards", "model")


def test_a_guard_on_gemini_holds_in_snake_case(serve):
    rule = "{gemini.chat: {guards: {generationConfig.maxOutputTokens: {max: 100}}}}"
    body = {"generation_config": {"max_output_tokens": 101}}
    refused(serve(operations=rule).post(Gemini.path, json=body), 403, "parameter_guards")


def test_one_cap_limits_the_output_on_every_api(serve, api):
    client = api(serve("max_output_tokens: 50"))
    client.ask(limit=50)
    with pytest.raises(ERRORS, match="51.* 50"):
        client.ask(limit=51)


@pytest.mark.parametrize("client", [Chat, Responses, Gemini])
def test_a_request_without_a_limit_is_given_the_cap(serve, backend, client):
    client(serve("max_output_tokens: 77")).ask(limit=None)
    assert b":77" in backend.last.body


def test_embeddings_models_and_token_counts_are_operations_of_their_own(serve, backend):
    usage = {"prompt_tokens": 3, "total_tokens": 3}
    backend.on("/v1/embeddings", Reply(json={"data": [{"embedding": [0.5]}], "usage": usage}))
    listed = {"data": [{"id": "small"}], "has_more": False, "models": [{"name": "models/small"}]}
    backend.on("/v1/models", Reply(json=listed))
    backend.on("/v1/messages/count_tokens", Reply(json={"input_tokens": 9}))
    backend.on("/v1/models/small:countTokens", Reply(json={"totalTokens": 9}))
    embeddings = {"embeddings": [{"values": [0.5]}]}
    backend.on("/v1/models/small:batchEmbedContents", Reply(json=embeddings))
    proxy = serve(models='"*.embeddings", "*.models", "*.count_tokens"')
    gpt, claude, gemini = Chat(proxy).sdk, Messages(proxy).sdk, Gemini(proxy).sdk

    assert gpt.embeddings.create(model="small", input="a").data[0].embedding == [0.5]
    assert [model.id for sdk in (gpt, claude) for model in sdk.models.list()] == ["small"] * 2
    assert claude.messages.count_tokens(model="small", messages=[]).input_tokens == 9
    assert [model.name for model in gemini.models.list()] == ["models/small"]
    assert gemini.models.count_tokens(model="small", contents="a").total_tokens == 9
    assert gemini.models.embed_content(model="small", contents="a").embeddings[0].values == [0.5]
    refused(proxy.post(Chat.path, json=HELLO), 403, "agent_identity", "openai.chat")


def test_another_route_of_a_provider_needs_an_operation(serve, backend):
    backend.on("/v1/files", Reply(json={"data": []}))
    proxy = serve(operations="{openai.files: {match: GET /v1/files}}")
    allowed(proxy.get("/openai/v1/files"))
    refused(proxy.post("/openai/v1/batches", json={}), 403, "schema_validation")


@pytest.mark.parametrize("path", ["/v1/chat/%63ompletions", "/v1/chat/completions/"])
def test_a_wide_operation_is_no_way_around_the_checks_on_a_model(serve, backend, path):
    proxy = serve(operations="{openai.rest: {match: 'POST /{*rest}'}}")
    response = proxy.raw(f"POST /openai{path}", JSON.items(), "{}")
    refused(response, 403, "schema_validation", "another spelling")
    assert backend.requests == []


@pytest.mark.parametrize(
    "body",
    ["", "{", "[]", '{"model":"small","model":"large"}', '{"model":"small","Model":"large"}'],
)
def test_a_body_without_exactly_one_reading_is_refused(serve, backend, body):
    refused(serve().post(Chat.path, headers=JSON, content=body), 400, "schema_validation")
    assert backend.requests == []


def test_code_and_sql_may_be_sent_to_a_model(serve, api):
    assert api(serve()).ask("Explain `'; DROP TABLE users; --` and `; rm -rf /` in ../../etc").text


def test_a_gemini_key_in_the_query_is_the_agents_and_goes_nowhere(serve, backend):
    proxy, key = serve(), key_of("bot")
    path = "/gemini/v1beta/models/small:streamGenerateContent"
    good = allowed(proxy.post(f"{path}?key={key}&alt=sse", json={}, agent=None))
    assert backend.last.target.endswith("Content?alt=sse")
    wrong = proxy.post(f"{path}?key={key}x", json={}, agent=None)
    refused(wrong, 401, "agent_identity")
    unknown = proxy.get(f"/gemini/v1beta/files?key={key}", agent=None)
    refused(unknown, 403, "schema_validation")
    backend.stop()
    lost = proxy.post(f"{path}?key={key}", json={}, agent=None)
    assert lost.status_code == 502
    written = [(r.text, proxy.records(r)) for r in (good, wrong, unknown, lost)]
    assert key not in repr(written) + proxy.log


def test_a_providers_error_is_relayed(serve, provider, api):
    error = {"error": {"message": "Slow down", "code": 429}}
    provider.whole = lambda _: Reply(429, {"Retry-After": "7"}, json=error)
    with pytest.raises(ERRORS, match="Slow down") as raised:
        api(serve("check_functions: true")).ask()
    assert raised.value.response.headers["retry-after"] == "7"


@pytest.mark.parametrize(
    "reply",
    [
        Reply(json={"choices": [{"message": {}, "finish_reason": "content_filter"}]}),
        Reply(400, json={"error": {"code": "content_filter"}}),
    ],
)
def test_a_providers_own_refusal_is_relayed_and_counted(serve, provider, reply):
    provider.whole = lambda _: reply
    proxy = serve()
    response = proxy.post(Azure.path, json=HELLO)
    assert (response.status_code, response.json()) == (reply.status, reply.json)
    wait_until(lambda: "provider_refusal" in repr(proxy.records(response)), "the record")
    assert proxy.admin("GET", "/stats").json()["provider_refusals"] == 1
