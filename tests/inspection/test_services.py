"""Services that judge text get it redacted and in parts, once, and fail closed."""

import threading

import pytest

from tests.harness import Reply, allowed, refused
from tests.harness.backend import hang, reset
from tests.inspection import services
from tests.inspection.services import BAD, KEY
from tests.inspection.texts import EMAIL, EVENTS, findings, flagged
from tests.models.clients import Chat

# The stand-in, its key in proxy.yaml, the path of its URL, and the agent's rule that uses it.
SERVICES = {
    "azure": (services.azure, "azure", "/", "moderation: azure"),
    "openai": (services.openai, "openai", "/v1", "moderation: [openai]"),
    "classifier": (services.classifier, "injection_classifier", "/score", "injection: block"),
}
each_service = pytest.mark.parametrize("name", SERVICES)


@pytest.fixture
def service(backends):
    return backends()


@pytest.fixture
def configured(service):
    """Gives the agent's rule and the config for a service."""

    def configure(name, more=""):
        service.default, key, path, rule = SERVICES[name]
        return rule, f"inspection: {{{key}: {{url: '{service.url}{path}', key: {KEY}, {more}}}}}"

    return configure


def ask(proxy, *texts):
    messages = [{"role": "user", "content": text} for text in texts]
    return proxy.post(Chat.path, json={"model": "small", "messages": messages})


@each_service
def test_a_service_gets_each_text_redacted_and_once(serve, service, configured, backend, name):
    rule, config = configured(name)
    proxy = serve(f"{rule}, redact: [EMAIL_ADDRESS]", config=config)
    allowed(ask(proxy, f"Hello {EMAIL}", " "))
    for _ in range(2):
        refused(ask(proxy, f"Hello {EMAIL}", f"Now {BAD}"), 400, "content_inspection")
    assert len(backend.requests) == 1
    first, second = (request.body.decode() for request in service.requests)
    assert "Hello REDACTED-EMAIL" in first
    assert BAD in second


@each_service
def test_a_long_text_goes_in_parts_that_overlap(serve, service, configured, name):
    rule, config = configured(name)
    proxy = serve(rule, config=config)
    allowed(ask(proxy, "é " * 15_000))
    assert len(service.requests) > 3
    refused(ask(proxy, "a " * 4998 + BAD + " b" * 100), 400, "content_inspection")


@each_service
@pytest.mark.parametrize("fault", [hang, reset, Reply(429), Reply(json={}), Reply(body="<html>")])
def test_a_service_that_fails_refuses_the_call(rest, service, configured, backend, name, fault):
    rule, config = configured(name, "timeout: 1s")
    proxy, working, service.default = rest(rule, config=config), service.default, fault
    response = proxy.get("/read", prompt="Hello")
    refused(response, 503, "unavailable")
    assert not backend.requests
    assert KEY not in response.text + proxy.log
    service.default = working
    allowed(proxy.get("/read", prompt="Hello"))


@pytest.mark.parametrize(("more", "lowest"), [("", 4), ("severity: 3", 3)])
def test_azure_refuses_from_a_severity(rest, configured, more, lowest):
    rule, config = configured("azure", more)
    proxy = rest(rule, config=config)
    allowed(proxy.get("/read", prompt=f"{BAD} {lowest - 1}"))
    response = proxy.get("/read", prompt=f"{BAD} {lowest}")
    refused(response, 400, "content_inspection", f"SelfHarm at severity {lowest}")
    assert findings(proxy) == {"HARMFUL_CONTENT": 1}


def test_the_classifier_withholds_a_result(rest, service, configured, backend):
    rule, config = configured("classifier")
    backend.default = Reply(body=f"Now {BAD}")
    refused(rest(rule, config=config).get("/read"), 400, "content_inspection", "classifier")
    assert service.last.json["channel"] == "result"


def test_a_flag_does_not_wait_for_the_classifier(rest, service, configured, backend):
    _, config = configured("classifier", "timeout: 100s")
    answer = threading.Event()
    service.default = lambda request: answer.wait(90) and services.classifier(request)
    backend.default = Reply(headers=EVENTS, chunks=[f"data: {BAD}\n\n".encode(), b"data: 2\n\n"])
    proxy = rest(config=config)
    assert proxy.get("/read").text == f"data: {BAD}\n\ndata: 2\n\n"
    answer.set()
    assert "classifier" in flagged(proxy)[0]["flagged"]


def test_under_flag_what_the_classifier_cannot_judge_is_flagged(rest, service, configured):
    _, config = configured("classifier")
    service.default = Reply(500)
    proxy = rest(config=config)
    allowed(proxy.get("/read", prompt="Hello"))
    assert flagged(proxy)[-1]["findings"] == {"UNSCANNED": 1}
