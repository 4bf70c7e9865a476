"""Freezes, the circuit breaker, address lists and lockout."""

from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.harness import allowed, refused, wait_until
from tests.harness.backend import endless_stream, hang

POLICY = """
operations:
  api.read: {match: GET /notes, guards: {limit: {max: 10}}}
  api.events: {match: GET /events}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"]}
  other: {keys: ["${OTHER_KEY}"], allow: ["api.*"]}
  jumpy: {keys: ["${JUMPY_KEY}"], allow: ["api.*"], circuit_breaker: 3/1h}
  local: {keys: ["${LOCAL_KEY}"], allow: ["api.*"], addresses: [127.0.0.0/8]}
  office: {keys: ["${OFFICE_KEY}"], allow: ["api.*"], addresses: [192.0.2.0/24]}
"""
PATIENT = 'upstreams: {api: {url: "${BACKEND}", prefix: /, timeout: 1h}}'
BEHIND_A_PROXY = "trusted_proxies: [127.0.0.1]\n"


@pytest.fixture
def proxy(chaperone, store):
    return chaperone(POLICY)


def frozen(response):
    refused(response, 403, "agent_identity", "frozen")


def coming_from(address):
    return {"X-Forwarded-For": address}


def test_a_freeze_stops_one_agent_at_once_and_outlives_a_reload_and_a_crash(proxy):
    allowed(proxy.admin("POST", "/admin/agents/bot/freeze"))
    frozen(proxy.get("/notes"))
    frozen(proxy.post("/gateway/access", json={"operation": "api.read"}))
    allowed(proxy.get("/notes", agent="other"))
    proxy.reload()
    frozen(proxy.get("/notes"))
    proxy.crash()
    frozen(proxy.start().get("/notes"))
    allowed(proxy.admin("POST", "/admin/agents/bot/unfreeze"))
    allowed(proxy.get("/notes"))


def test_all_agents_can_be_frozen_and_thawing_them_keeps_single_freezes(proxy):
    allowed(proxy.admin("POST", "/admin/agents/bot/freeze"))
    allowed(proxy.admin("POST", "/admin/freeze"))
    frozen(proxy.get("/notes", agent="other"))
    allowed(proxy.admin("POST", "/admin/unfreeze"))
    allowed(proxy.get("/notes", agent="other"))
    frozen(proxy.get("/notes"))


def test_freezing_a_misspelt_agent_is_an_error(chaperone):
    assert chaperone(POLICY).admin("POST", "/admin/agents/bto/freeze").status_code == 404


def assert_a_freeze_breaks_the_stream(serving, freezing):
    with serving.stream("GET", "/events") as stream:
        pieces = stream.iter_raw()
        next(pieces)
        allowed(freezing.admin("POST", "/admin/agents/bot/freeze"))
        with pytest.raises((httpx.RemoteProtocolError, httpx.ReadError)):
            list(pieces)
    frozen(serving.get("/notes"))


def test_a_freeze_breaks_a_stream_in_flight(chaperone, backend, store):
    backend.on("/events", endless_stream(b"data: one\n\n"))
    proxy = chaperone(POLICY, PATIENT)
    assert_a_freeze_breaks_the_stream(proxy, proxy)


def test_a_freeze_reaches_the_streams_of_other_nodes(chaperone, backend, redis):
    backend.on("/events", endless_stream(b"data: one\n\n"))
    assert_a_freeze_breaks_the_stream(chaperone(POLICY, PATIENT), chaperone(POLICY))


def test_a_freeze_ends_a_call_that_waits_for_its_backend(chaperone, backend):
    backend.default = hang
    proxy = chaperone(POLICY, PATIENT)
    with ThreadPoolExecutor() as pool:
        call = pool.submit(proxy.get, "/notes")
        backend.wait_for_requests(1)
        allowed(proxy.admin("POST", "/admin/agents/bot/freeze"))
        frozen(call.result())


def test_the_circuit_breaker_freezes_after_a_run_of_refusals(proxy):
    def offend(times):
        for _ in range(times):
            refused(proxy.get("/notes?limit=11", agent="jumpy"), 403, "parameter_guards")

    offend(3)
    wait_until(lambda: proxy.get("/notes", agent="jumpy").status_code == 403)
    frozen(proxy.get("/notes", agent="jumpy"))
    allowed(proxy.admin("POST", "/admin/agents/jumpy/unfreeze"))
    offend(1)
    allowed(proxy.get("/notes", agent="jumpy"))


def test_a_stranger_cannot_trip_an_agents_circuit_breaker(proxy):
    for _ in range(5):
        proxy.get("/notes", key="wrong", headers={"X-Agent-ID": "jumpy"})
    allowed(proxy.get("/notes", agent="jumpy"))


def test_the_breaker_and_the_lockout_are_off_by_default(chaperone):
    proxy = chaperone(POLICY)
    for _ in range(25):
        refused(proxy.get("/notes?limit=11"), 403, "parameter_guards")
        refused(proxy.get("/notes", key="wrong"), 401, "agent_identity")
    allowed(proxy.get("/notes"))


def test_an_agent_may_call_only_from_its_addresses(chaperone):
    proxy = chaperone(POLICY)
    allowed(proxy.get("/notes", agent="local"))
    for headers in [{}, coming_from("192.0.2.7")]:
        answer = proxy.get("/notes", agent="office", headers=headers)
        refused(answer, 403, "agent_identity", "address")


def test_a_listed_proxy_is_believed_about_the_hop_that_it_saw_and_no_further(chaperone):
    proxy = chaperone(POLICY, BEHIND_A_PROXY)
    allowed(proxy.get("/notes", agent="office", headers=coming_from("198.51.100.1, 192.0.2.7")))
    for claim in ["192.0.2.7, 198.51.100.1", "192.0.2.7, nonsense"]:
        answer = proxy.get("/notes", agent="office", headers=coming_from(claim))
        refused(answer, 403, "agent_identity")


def test_more_than_ten_failed_sign_ins_lock_that_address_out(chaperone, store):
    proxy = chaperone(POLICY + "lockout: {}", BEHIND_A_PROXY)
    guesser = coming_from("198.51.100.1")
    for _ in range(10):
        refused(proxy.get("/notes", key="wrong", headers=guesser), 401, "agent_identity")
    allowed(proxy.get("/notes", headers=guesser))
    proxy.get("/notes", key="wrong", headers=guesser)
    answer = proxy.get("/notes", headers=guesser)
    assert answer.status_code in (403, 429)
    assert "sign" in answer.json()["reason"]
    allowed(proxy.get("/notes", headers=coming_from("198.51.100.2")))


def test_a_lockout_cannot_be_dodged_by_a_header_and_ends_by_itself(chaperone, store):
    proxy = chaperone(POLICY + "lockout: {failures: 2/1h, duration: 1s}")
    numbers = iter(range(10**6))

    def guess():
        address = f"2001:db8:{next(numbers):x}::1"
        return proxy.get("/notes", key="wrong", headers=coming_from(address)).status_code

    wait_until(lambda: guess() != 401, "the lockout")
    wait_until(lambda: proxy.get("/notes").is_success, "the lockout to end")
