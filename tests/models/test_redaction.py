"""`redact` changes the matched text of a request, and nothing else."""

import json

import pytest

from tests.harness import Reply, allowed, refused
from tests.inspection.texts import ATTACK
from tests.models.clients import JSON, Chat, Gemini, Messages, Responses, Used

REDACT = "redact: [EMAIL_ADDRESS, CREDIT_CARD]"
EMAIL = "ann@example.org"


def test_every_role_is_redacted_and_no_turn_is_lost(serve, backend, api):
    used = Used("find", {"who": f"Ann\n{EMAIL}", "id": EMAIL}, {"rows": [{"name": EMAIL}]})
    api(serve()).ask(f"Write to {EMAIL}", used=used)
    plain = backend.last.body
    api(serve(REDACT)).ask(f"Write to {EMAIL}", used=used)
    assert backend.last.body == plain.replace(EMAIL.encode(), b"REDACTED-EMAIL")


def test_all_but_the_match_keeps_its_bytes(serve, backend):
    body = (
        r'{"seed":9007199254740993,  "model":"small", "messages":[{"role":"system",'
        r'"content":"\u00e9\ud83d\ude00 \/ at 1748503543012:\t%s\n"}]}'
    )
    allowed(serve(REDACT).post(Chat.path, headers=JSON, content=body % r"ann\u0040example.org"))
    assert backend.last.body.decode() == body % "REDACTED-EMAIL"


def test_arguments_stay_json_when_a_number_or_a_name_is_redacted(serve, backend):
    used = Used("charge", {"card": 4111111111111111, EMAIL: 1, "bob@example.org": 2}, {})
    Chat(serve(REDACT)).ask(used=used)
    arguments = backend.last.json["messages"][1]["tool_calls"][0]["function"]["arguments"]
    redacted = {"card": "REDACTED-CREDIT_CARD", "REDACTED-EMAIL": 1, "REDACTED-EMAIL-2": 2}
    assert json.loads(arguments) == redacted


CARD = "4111111111111111"
UNTOUCHED = [
    (Chat.path, {"messages": [{"role": "function", "name": CARD, "content": "ok"}]}),
    (Chat.path, {"messages": [{"role": "tool", "tool_call_id": CARD, "content": "ok"}]}),
    (Chat.path, {"messages": [{"content": [{"type": "image_url", "image_url": {"url": CARD}}]}]}),
    (Responses.path, {"input": [{"type": "reasoning", "encrypted_content": CARD}]}),
    (Messages.path, {"messages": [{"content": [{"type": "thinking", "signature": CARD}]}]}),
    (
        Gemini.path,
        {"contents": {"parts": {"inline_data": {"data": CARD}, "thoughtSignature": CARD}}},
    ),
]


def test_ids_media_and_signatures_are_untouched(serve, backend):
    proxy = serve(REDACT)
    for path, body in UNTOUCHED:
        allowed(proxy.post(path, json=body))
        assert backend.last.json == body


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/openai/v1/embeddings", {"input": [EMAIL]}),
        ("/anthropic/v1/messages/count_tokens", {"system": [{"type": "text", "text": EMAIL}]}),
        ("/gemini/v1beta/models/small:embedContent", {"content": {"parts": [{"text": EMAIL}]}}),
    ],
)
def test_embeddings_and_token_counts_are_redacted_too(serve, backend, path, body):
    proxy = serve(REDACT)
    backend.default = Reply(json={})
    allowed(proxy.post(path, json=body))
    assert backend.last.json == json.loads(json.dumps(body).replace(EMAIL, "REDACTED-EMAIL"))


RECORD = {"type": "customer", "name": EMAIL, "id": EMAIL, "rows": [{"owner_id": EMAIL}]}
NAMING = [
    (Chat.path, {"messages": [], "user": EMAIL, "metadata": {"for": EMAIL}}),
    (Chat.path, {"messages": [{"role": "user", "name": EMAIL, "content": "Hello"}]}),
    (Chat.path, {"messages": [{"role": "tool", "content": RECORD}]}),
    (Responses.path, {"input": [{"type": "function_call_output", "output": [RECORD]}]}),
    (Responses.path, {"input": "Hello", "safety_identifier": EMAIL}),
    (Messages.path, {"messages": [{"content": [{"type": "tool_result", "content": RECORD}]}]}),
    (Messages.path, {"messages": [], "metadata": {"user_id": EMAIL}}),
]


def test_whoever_a_request_names_is_redacted_too(serve, backend):
    proxy = serve(REDACT)
    for path, body in NAMING:
        allowed(proxy.post(path, json=body))
        assert backend.last.json == json.loads(json.dumps(body).replace(EMAIL, "REDACTED-EMAIL"))


def test_an_injection_under_any_key_of_a_tools_object_is_found(serve):
    body = {"messages": [{"role": "tool", "content": {"name": ATTACK}}]}
    refused(serve("injection: block").post(Chat.path, json=body), 400, "content_inspection")


def test_the_address_that_a_user_gave_is_not_in_the_audit_log(serve):
    proxy = serve(REDACT)
    response = proxy.post(Chat.path, json={"messages": [{"role": "user", "content": EMAIL}]})
    assert EMAIL not in repr(proxy.records(allowed(response))) + proxy.log
