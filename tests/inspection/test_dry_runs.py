"""A dry run meets the detectors that a real call meets, and leaves no trace in them."""

from tests.harness import allowed, refused
from tests.inspection import services
from tests.inspection.texts import ATTACK, HARMLESS, findings, flagged
from tests.models.clients import Chat


def chat(text):
    return {"model": "small", "messages": [{"role": "user", "content": text}]}


def dry_run(proxy, params, **rest):
    body = {"agent_id": "bot", "operation": "openai.chat", "params": params, **rest}
    return allowed(proxy.admin("POST", "/admin/dry-run", json=body)).json()


def test_an_injection_is_refused_as_it_would_really_be(serve):
    proxy = serve("injection: block")
    assert dry_run(proxy, chat(HARMLESS))["allowed"]
    tried = [dry_run(proxy, chat(ATTACK)), dry_run(proxy, chat(HARMLESS), user_prompt=ATTACK)]
    assert findings(proxy) == {}
    assert 'alert="injection"' not in proxy.admin("GET", "/metrics").text
    real = refused(proxy.post(Chat.path, json=chat(ATTACK)), 400, "content_inspection")
    assert [run["reason"] for run in tried] == [real["reason"]] * 2


def test_a_flag_raises_the_risk_and_the_real_call_is_still_flagged(serve):
    proxy = serve()
    calm, tried = (dry_run(proxy, chat(text), session="s") for text in [HARMLESS, ATTACK])
    assert "flagged" in tried["security_checks"]["content_inspection"]["details"]
    assert tried["security_checks"]["risk"]["score"] > calm["security_checks"]["risk"]["score"]
    allowed(proxy.post(Chat.path, json=chat(ATTACK), session="s"))
    assert len(flagged(proxy)) == 1


def test_no_service_gets_the_text_of_a_dry_run(serve, backends):
    service = backends()
    service.default = services.openai
    where = f"{{url: '{service.url}/v1', key: {services.KEY}}}"
    config = f"inspection: {{openai: {where}, injection_classifier: {where}}}"
    proxy = serve("moderation: [openai]", config=config)
    assert dry_run(proxy, chat(services.BAD))["allowed"]
    assert service.requests == []
