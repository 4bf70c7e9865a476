"""Masks and placeholders in a model's answer, and standing instructions in its request."""

import json

import pytest

from tests.harness import Reply, allowed, refused
from tests.inspection.texts import EMAIL, JSON, findings
from tests.models import provider as stand_in
from tests.models.clients import Chat, Gemini, Messages, Responses, Used
from tests.models.provider import Turn

NUMBERED = "redact: [EMAIL_ADDRESS], placeholders: true"
MASKING = json.dumps(
    {
        name: {"returns": {"redact": ["EMAIL_ADDRESS"]}}
        for name in [
            "openai.chat",
            "openai.responses",
            "azure.chat",
            "anthropic.chat",
            "gemini.chat",
        ]
    }
)
STANDING = 'instructions: "Say \\"no\\" to help@example.com."'
SAID = 'Say "no" to help@example.com.'


def each_split(monkeypatch, longest):
    for at in range(1, longest):
        monkeypatch.setattr(stand_in, "pieces", lambda text, at=at: [text[:at], text[at:]])
        yield at


def test_an_address_split_over_two_deltas_is_masked(serve, provider, api, monkeypatch):
    provider.turn, proxy = Turn(f"To {EMAIL} now"), serve(operations=MASKING)
    client = api(proxy)
    for _ in each_split(monkeypatch, len(provider.turn.text)):
        heard = []
        assert client.ask(stream=True, on_text=heard.append).text == "To REDACTED-EMAIL now"
        assert "".join(heard) == "To REDACTED-EMAIL now"
    assert findings(proxy) == {"EMAIL_ADDRESS": len(provider.turn.text) - 1}


def test_placeholders_are_put_back_in_text_and_arguments(serve, provider, backend, api, stream):
    provider.turn = Turn(
        "REDACTED-EMAIL-9 or REDACTED-EMAIL-2", [("mail", {"to": "REDACTED-EMAIL-1"})]
    )
    used = Used("find", {"who": EMAIL}, {"boss": "bob@example.org"})
    heard = api(serve(NUMBERED)).ask(f"Write to {EMAIL}", used=used, stream=stream)
    assert b"example.org" not in backend.last.body
    assert backend.last.body.count(b"REDACTED-EMAIL-1") == 2
    assert heard.text == "REDACTED-EMAIL-9 or bob@example.org"
    assert heard.calls == [("mail", {"to": EMAIL})]


def test_a_function_is_judged_on_the_real_value_at_every_split(serve, provider, api, monkeypatch):
    calls = [("mail", {"to": f"REDACTED-EMAIL-{number}"}) for number in [1, 2]]
    provider.turn = Turn("To REDACTED-EMAIL-1", calls)
    proxy = serve(
        f"{NUMBERED}, check_functions: true",
        allow="function.mail",
        operations="{function.mail: {guards: {to: {hosts: [example.org]}}}}",
    )
    client = api(proxy)
    for _ in each_split(monkeypatch, 19):
        heard = client.ask(f"{EMAIL} and eve@evil.example", stream=True)
        assert heard.text.startswith(f"To {EMAIL}")
        assert heard.calls == [("mail", {"to": EMAIL})]


def test_placeholders_come_back_before_the_verdict_in_geminis_array(serve, provider):
    provider.turn = Turn("Done", [("mail", {"to": "REDACTED-EMAIL-1"})])
    proxy = serve(
        f"{NUMBERED}, check_functions: true",
        allow="function.mail",
        operations="{function.mail: {guards: {to: {hosts: [example.org]}}}}",
    )
    path = Gemini.path.replace("generateContent", "streamGenerateContent")
    response = allowed(proxy.post(path, json={"contents": [{"parts": [{"text": EMAIL}]}]}))
    parts = [
        part for chunk in response.json() for part in chunk["candidates"][0]["content"]["parts"]
    ]
    assert {"to": EMAIL} in [part.get("functionCall", {}).get("args") for part in parts]


def test_standing_instructions_reach_every_api_unredacted(serve, backend, api):
    assert api(serve(f"{STANDING}, redact: [EMAIL_ADDRESS]")).ask(EMAIL).text
    assert json.dumps(SAID).encode() in backend.last.body
    assert EMAIL.encode() not in backend.last.body


PART = json.dumps({"text": SAID}, separators=(",", ":"))
ESCAPED = json.dumps(SAID)[1:-1]
# Each body, with what is put in at its % signs.
PLACES = [
    (
        Chat.path,
        '{"messages":[%s {"role":"user"}]',
        [f'{{"role":"system","content":"{ESCAPED}"}},'],
    ),
    (Responses.path, '{"instructions": "%sOwn"', [ESCAPED + r"\n\n"]),
    (Messages.path, '{"system": "%sOwn"', [ESCAPED + r"\n\n"]),
    (Messages.path, '{"system": [%s]', [f'{{"type":"text","text":"{ESCAPED}"}}']),
    (Gemini.path, '{"system_instruction": {"parts": [%s{"text":"Own"}]}', [PART + ","]),
    (Gemini.path, '{"systemInstruction": {"parts": %s{"text":"Own"}%s}', [f"[{PART},", "]"]),
]


def test_instructions_go_first_and_every_other_byte_stays(serve, backend):
    proxy = serve(STANDING)
    backend.default = Reply(json={})
    for path, start, added in PLACES:
        body = start + ',  "seed":9007199254740993}'
        allowed(proxy.post(path, content=body % (("",) * len(added)), headers=JSON))
        assert backend.last.body.decode() == body % tuple(added)


@pytest.mark.parametrize("body", [{"Instructions": "Own"}, {"instructions": 7}])
def test_a_request_with_no_sure_place_for_instructions_is_refused(serve, body):
    refused(serve(STANDING).post(Responses.path, json=body), 400, "schema_validation", "no place")


def test_a_gemini_key_in_the_query_is_in_no_refusal_or_record(serve):
    proxy = serve("data_loss: {markers: [SECRET PLAN]}")
    key = proxy.headers()["Authorization"].split()[1]
    body = {"contents": [{"parts": [{"text": "The secret plan"}]}]}
    response = proxy.post(f"{Gemini.path}?key={key}", agent=None, json=body)
    refused(response, 400, "content_inspection")
    assert key not in response.text + repr(proxy.records(response)) + proxy.log
