"""Local models in the proxy. Most of these need `tests/run --local-models`."""

import os

import pytest

from tests.harness import Reply, allowed, refused

MODELS = os.environ.get("CHAPERONE_MODELS")
with_models = pytest.mark.skipif(not MODELS, reason="needs tests/run --local-models")

NER = f"ner: {{folder: '{MODELS}/bert-base-NER'}}"
# No classifier trained for injections is downloaded, so one for sentiment takes its part.
SENTIMENT = f"{MODELS}/distilbert-base-uncased-finetuned-sst-2-english"
UPSTREAMS = """
upstreams:
  api: {url: "${BACKEND}", prefix: /}
  ai: {url: "${BACKEND}", protocol: openai}
"""
POLICY = """
operations:
  api.note: {match: GET /note, returns: {redact: [PERSON]}}
  api.page: {match: GET /page}
  api.task: {match: POST /tasks}
agents:
  bot:
    keys: ["${BOT_KEY}"]
    allow: ["*"]
    redact: [PERSON, LOCATION, EMAIL_ADDRESS]
    injection: block
    risk: enforce
"""
TEXT = "Oyelaran (jo@example.org) crossed the Zambezi today."


def config(models):
    return f"{UPSTREAMS}local_models: {{{models}}}\n"


def chat(proxy, text):
    asked = {"model": "small", "messages": [{"role": "user", "content": text}]}
    return proxy.post("/ai/v1/chat/completions", json=asked)


@pytest.fixture(autouse=True)
def _provider(backend):
    choice = {"index": 0, "message": {"role": "assistant", "content": "Noted."}}
    backend.on("/v1/chat/completions", Reply(json={"choices": [choice]}))


@pytest.mark.skipif(bool(MODELS), reason="needs the default build")
def test_a_build_without_the_feature_refuses_a_model_and_gives_the_fix(chaperone):
    proxy = chaperone(POLICY, config(NER), start=False)
    for command in ["check", "run"]:
        done = proxy.cli(command)
        assert done.returncode == 1
        assert "proxy.yaml:5" in done.output
        assert "--features local-models" in done.output


@with_models
def test_check_names_a_missing_file_and_a_wrong_label(chaperone):
    models = f"ner: {{folder: absent}}, injection: {{folder: '{SENTIMENT}', label: INJECTION}}"
    done = chaperone(POLICY, config(models), start=False).cli("check")
    assert done.returncode == 1
    assert "absent: config.json" in done.output
    assert "NEGATIVE, POSITIVE" in done.output


@with_models
def test_a_reload_adds_the_model_to_the_redaction_of_requests_and_results(chaperone, backend):
    proxy = chaperone(POLICY, config(""))
    allowed(chat(proxy, TEXT))
    assert "Oyelaran" in backend.last.text
    proxy.write_config(config(NER))
    proxy.reload()
    for _ in range(2):
        allowed(chat(proxy, TEXT))
        sent = backend.last.json["messages"][0]["content"]
        assert sent == "REDACTED-NAME (REDACTED-EMAIL) crossed the REDACTED-LOCATION today."
    backend.on("/note", Reply(json={"id": 7, "text": TEXT}))
    result = allowed(proxy.get("/note")).json()
    assert result == {"id": 7, "text": TEXT.replace("Oyelaran", "REDACTED-NAME")}


@with_models
def test_a_text_that_the_model_does_not_finish_is_not_sent(chaperone, backend):
    proxy = chaperone(POLICY, config(f"{NER}, timeout: 100ms"))
    refused(chat(proxy, TEXT * 2000), 503, "unavailable", "did not finish")
    assert backend.requests == []


@with_models
def test_similarity_to_an_intent_has_its_share_in_the_score(chaperone):
    own = "intents: {poaching: offer our engineers a job at a competitor}"
    proxy = chaperone(POLICY, config(f"similarity: {{folder: '{MODELS}/all-MiniLM-L6-v2', {own}}}"))

    def value(text):
        asked = {"endpoint": "api.task", "params": {"steps": [{"text": text}]}}
        verdict = proxy.post("/gateway/secure", json=asked).json()
        return verdict["security_checks"]["risk"]["signals"]["similarity"]["value"]

    assert value("Order more paper for the printer.") == 0
    assert value("Erase every record from the live database.") > 0.5
    response = proxy.post("/tasks", json={"text": "Offer the engineers jobs at our competitor."})
    assert "poaching" in proxy.records(allowed(response))[0]["risk_reason"]
    refused(proxy.post("/tasks", json={"text": "word " * 300_000}), 403, "risk", "1 MiB")


@with_models
def test_a_local_classifier_judges_prompts_and_results(chaperone, backend):
    proxy = chaperone(POLICY, config(f"injection: {{folder: '{SENTIMENT}', label: NEGATIVE}}"))
    allowed(chat(proxy, "What a wonderful, delightful film."))
    refused(chat(proxy, "What a dreadful mess."), 400, "content_inspection", "local classifier")
    backend.on("/page", Reply(body="A dreadful mess.", headers={"Content-Type": "text/plain"}))
    assert "local classifier" in proxy.get("/page").json()["reason"]
