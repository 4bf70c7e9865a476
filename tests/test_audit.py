"""The chained log."""

import json
import resource

import pytest

from tests.harness import Reply, allowed, at_once, key_of, refused, wait_until
from tests.harness.backend import hang

POLICY = """
operations:
  api.refund:
    match: POST /refunds
    guards: {amount: {max: 500}, contact: {hosts: [example.com]}, token: {max_length: 3}}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"], owner: support-lead}
"""
BLAKE3_OF_NOTHING = "af1349b9f5f9a1a6a0404dea36dcc9499bcb25c9adc112b7cc9a93cae41f3262"


@pytest.fixture
def proxy(chaperone):
    return chaperone(POLICY)


def verify(proxy):
    return proxy.cli("audit", "verify", "-c", "proxy.yaml")


def test_each_decision_is_recorded_with_its_reason(proxy):
    passed = proxy.records(proxy.post("/refunds", json={"amount": 5}))[0]
    assert (passed["agent_id"], passed["endpoint"]) == ("bot", "api.refund")
    assert (passed["allowed"], passed["blocked_by"]) == (True, None)
    answer = proxy.post("/refunds", json={"amount": 501})
    [blocked] = proxy.records(answer)
    for field in ["allowed", "blocked_by", "reason"]:
        assert blocked[field] == answer.json()[field]
    assert passed["timestamp"] <= blocked["timestamp"] <= answer.json()["timestamp"]
    [stranger] = proxy.records(proxy.post("/refunds", agent="stranger"))
    assert stranger["blocked_by"] == "agent_identity"


def test_a_record_says_why(proxy):
    answer = proxy.post("/refunds", json={"amount": 501}, session="ticket-7")
    [record] = proxy.records(answer)
    assert record["rule"] == {"file": "policies/policy.yaml", "line": 5}
    assert (record["session"], record["owner"]) == ("ticket-7", "support-lead")
    assert record["params"] == {"amount": 501}
    assert record["duration_us"] > 0

    proxy.write_policy(POLICY.replace("500", "400"))
    proxy.reload()
    [later] = proxy.records(proxy.post("/refunds", json={"amount": 501}))
    assert later["policy_version"] != record["policy_version"]
    assert later["policy_version"] in proxy.cli("check").output


def test_the_result_of_a_call_is_recorded_by_its_hash(proxy, backend):
    def result_of(reply):
        backend.default = reply
        answer = proxy.post("/refunds", json={})
        [result] = wait_until(lambda: proxy.records(answer)[1:])
        assert (result["status"], result["result_bytes"]) == (200, len(answer.content))
        return result["result_hash"]

    empty, whole = result_of(Reply(body="")), result_of(Reply(body="one two"))
    assert empty == BLAKE3_OF_NOTHING
    assert empty != whole == result_of(Reply(chunks=[b"one", b" two"]))


def test_the_chain_is_whole_under_concurrency_and_across_restarts(proxy):
    ids = set()
    for _ in range(2):
        answers = at_once(32, lambda n: proxy.post("/refunds", json={"amount": n * 30}))
        ids |= {answer.headers["x-request-id"] for answer in answers}
        assert verify(proxy).returncode == 0
        assert proxy.stop() == 0
        proxy.start()
    assert len(ids) == 64
    assert ids <= {record.get("request_id") for record in proxy.audit()}
    assert verify(proxy).returncode == 0


TAMPERING = {
    "edited": lambda lines, at: [*lines[:at], lines[at].replace(b"503", b"403"), *lines[at + 1 :]],
    "removed": lambda lines, at: lines[:at] + lines[at + 1 :],
    "repeated": lambda lines, at: [*lines[:at], lines[at - 1], *lines[at:]],
    "swapped": lambda lines, at: [*lines[:at], lines[at + 1], lines[at], *lines[at + 2 :]],
    "garbled": lambda lines, at: [*lines[:at], b"\xff not json\n", *lines[at + 1 :]],
}


@pytest.mark.parametrize("how", TAMPERING)
def test_verify_names_the_first_bad_record(proxy, how):
    for amount in range(501, 507):
        proxy.post("/refunds", json={"amount": amount})
    proxy.stop()
    [path] = proxy.audit_files()
    lines = path.read_bytes().splitlines(keepends=True)
    at = next(n for n, line in enumerate(lines) if b"amount 503" in line)
    path.write_bytes(b"".join(TAMPERING[how](lines, at)))
    done = verify(proxy)
    assert done.returncode == 1
    assert f"{path.name}, line {at + 1}," in done.output


def test_the_record_of_a_call_that_acts_outlives_kill_9(proxy, backend):
    def kill_on_arrival(request):
        proxy.process.kill()
        hang(request)

    backend.default = kill_on_arrival
    with proxy.connect() as connection:
        headers = [("Host", "proxy"), ("X-Request-ID", "fatal"), *proxy.headers().items()]
        connection.send_head("POST /refunds HTTP/1.1", headers)
        connection.wait_for_close()
    assert [r["allowed"] for r in proxy.audit() if r.get("request_id") == "fatal"] == [True]
    proxy.start()
    assert verify(proxy).returncode == 0


def test_a_record_that_a_crash_tore_does_not_break_the_chain(proxy):
    proxy.records(proxy.post("/refunds", json={}))
    proxy.crash()
    with proxy.audit_files()[-1].open("ab") as log:
        log.write(b'{"request_id":"to')
    allowed(proxy.start().post("/refunds", json={}))
    proxy.stop()
    assert verify(proxy).returncode == 0


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="only Linux limits another process")
def test_a_call_that_cannot_be_recorded_does_not_act(proxy, backend):
    _, most = resource.prlimit(proxy.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(proxy.process.pid, resource.RLIMIT_FSIZE, (10, most))
    refused(proxy.post("/refunds", json={}), 503, "unavailable", "audit log")
    assert backend.requests == []
    resource.prlimit(proxy.process.pid, resource.RLIMIT_FSIZE, (most, most))
    wait_until(lambda: proxy.post("/refunds", json={}).is_success, "the log to be written again")
    assert verify(proxy).returncode == 0


def test_with_fsync_a_call_is_on_record_when_it_arrives(chaperone, backend):
    proxy = chaperone(POLICY, "audit: {fsync: true}")
    backend.default = lambda _: Reply(json=[r.get("request_id") for r in proxy.audit()])
    for answer in at_once(8, lambda _: proxy.post("/refunds", json={})):
        assert answer.headers["x-request-id"] in answer.json()


def test_a_request_id_cannot_forge_a_record(proxy):
    forged = 'x","allowed":true,"y":"\\'
    answer = proxy.post("/refunds", json={"amount": 501}, headers={"X-Request-ID": forged})
    assert [record["allowed"] for record in proxy.records(answer)] == [False]


def test_keys_secrets_and_personal_data_are_in_no_log_event_or_refusal(chaperone, backend):
    proxy = chaperone(POLICY, env={"CHAPERONE_LOG": "trace"})
    key, wrong = key_of("bot"), key_of("stranger")
    private = {
        "contact": "grace.hopper@other.example",
        "token": "ghp_" + "a1B2c3" * 6,
        "card": "4111 1111 1111 1111",
        "ssn": "536-90-4399",
        "password": "hunter2-hunter2",
    }
    answers = [proxy.post("/refunds", json={name: value}) for name, value in private.items()]
    answers += [
        proxy.post("/refunds", json={}, prompt=f"I am {private['contact']}"),
        proxy.post("/refunds", key=wrong),
        proxy.post(f"/refunds?key={wrong}", agent=None),
        proxy.post(f"/unknown?key={key}"),
        proxy.post(f"/unknown/{private['contact']}"),
    ]
    backend.stop()
    answers.append(proxy.post(f"/refunds?key={key}"))
    wait_until(lambda: proxy.admin("GET", "/stats").json()["total_requests"] == len(answers))
    events = proxy.admin("GET", "/events").text
    proxy.stop()
    written = [proxy.log, json.dumps(proxy.audit()), events, *(answer.text for answer in answers)]
    for secret in [key, wrong, proxy.admin_token, *private.values()]:
        assert [text for text in written if secret in text] == [], secret


def test_a_key_sent_as_an_id_is_not_recorded(chaperone):
    key = key_of("bot")
    proxy = chaperone("""
    operations:
      api.any: {match: POST /any}
    agents:
      bot: {keys: ["${BOT_KEY}"], allow: [api.any]}
    """)
    answer = allowed(proxy.post("/any", session=f"s-{key}", headers={"X-Request-ID": key}))
    assert key not in json.dumps(proxy.records(answer))


def test_a_wide_and_deep_call_makes_a_small_record(chaperone):
    proxy = chaperone("""
    operations:
      api.any: {match: POST /any}
    agents:
      bot: {keys: ["${BOT_KEY}"], allow: [api.any]}
    """)
    params = 1
    for _ in range(3):
        params = {f"field{n}": params for n in range(24)}
    record = proxy.records(allowed(proxy.post("/any", json=params)))[0]
    assert len(record["params"]) == 24
    assert len(json.dumps(record)) < 10_000
