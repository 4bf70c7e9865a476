"""What an agent may not send out."""

import pytest

from tests.harness import allowed, at_once, refused, wait_until
from tests.inspection.texts import EMAIL, findings
from tests.models.clients import ERRORS, Chat, Used

RULES = r"data_loss: {markers: [INTERNAL ONLY], patterns: {project: 'ORION-\d+'}}"
HOSTS = "inspection: {blocked_hosts: hosts.txt}"
LEVELS = """
operations:
  api.wiki: {match: GET /wiki, returns: {sensitivity: internal}}
  api.payroll: {match: GET /payroll, returns: {sensitivity: confidential}}
  api.chat: {match: POST /chat, destination: internal}
  api.tweet: {match: POST /tweet, destination: public}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"]}
"""


def kept_in(response, mentions=""):
    return refused(response, 400, "content_inspection", mentions)


def people(count):
    return [{"email": f"p{n}@example.org", "phone": f"+1 212 555 01{n:02}"} for n in range(count)]


def test_a_marker_or_a_pattern_is_refused_wherever_the_call_has_it(rest, backend):
    proxy = rest(RULES)
    kept_in(proxy.post("/send", json={"a": [{"b": "x.\nInternal   only"}]}), "INTERNAL ONLY")
    kept_in(proxy.post("/send", json={"ORION-7": 1}), "pattern project")
    kept_in(proxy.get("/read?q=ORION%2D7"), "pattern project")
    kept_in(proxy.post("/send", data={"a": "ORION-7"}), "pattern project")
    assert not backend.requests
    assert findings(proxy) == {"CONFIDENTIAL_MARKER": 1, "DATA_PATTERN": 3}
    allowed(proxy.post("/send", json={"a": "ORION is internal, only not secret"}))


def test_a_file_that_the_rules_cannot_read_is_refused(rest):
    upload = {"f": ("a.bin", b"\xff\0ORION-7", "application/octet-stream")}
    kept_in(rest(RULES).post("/send", files=upload), "cannot read")
    sized = rest("data_loss: {call: {bytes: 1KiB}}")
    allowed(sized.post("/send", files=upload))
    kept_in(sized.post("/send", files={"f": ("a.bin", b"\xff" * 2000)}), "1 KiB")


def test_the_rules_can_be_kept_to_some_operations(rest):
    proxy = rest("data_loss: {to: api.send, markers: [secret]}")
    allowed(proxy.get("/read?q=secret"))
    kept_in(proxy.post("/send?q=secret"))


def test_a_persons_address_and_phone_are_one_record(rest):
    proxy = rest("data_loss: {call: {records: 3}}")
    allowed(proxy.post("/send", json={"rows": people(3) * 2}))
    kept_in(proxy.post("/send", json={"rows": people(4)}), "4 personal records")


def test_what_is_redacted_for_a_model_is_no_record(serve):
    limit = "data_loss: {call: {records: 0}}"
    assert Chat(serve(f"{limit}, redact: [EMAIL_ADDRESS]")).ask(EMAIL).text
    with pytest.raises(ERRORS, match="personal records"):
        Chat(serve(limit)).ask(EMAIL)


def test_a_sessions_records_add_up_and_a_refused_call_adds_none(rest, store):
    proxy = rest("data_loss: {session: {records: 5}}")
    allowed(proxy.post("/send", json={"rows": people(3)}))
    kept_in(proxy.post("/send", json={"rows": people(3)}), "5 personal records")
    allowed(proxy.post("/send", json={"rows": people(2)}))
    allowed(proxy.post("/send", json={"rows": people(3)}, session="another"))
    assert findings(proxy) == {"DATA_VOLUME": 1}


def test_calls_made_at_once_cannot_pass_a_sessions_bytes(rest, backend, store):
    proxy = rest("data_loss: {session: {bytes: 1KiB}}")
    at_once(10, lambda _: proxy.post("/send", json={"a": "x" * 300}))
    assert len(backend.requests) == 3


def test_what_a_session_has_read_cannot_go_to_a_lesser_place(chaperone, store):
    proxy = chaperone(LEVELS)
    allowed(proxy.post("/tweet"))
    allowed(proxy.get("/wiki"))
    kept_in(proxy.post("/tweet"), "has read internal data")
    allowed(proxy.post("/chat"))
    allowed(proxy.get("/payroll"))
    proxy.crash()
    kept_in(proxy.start().post("/chat"), "has read confidential data")
    allowed(proxy.post("/tweet", session="another"))


def test_a_confidential_functions_result_cannot_go_to_a_public_model(serve):
    operations = """{openai.chat: {destination: public},
                     function.payroll: {returns: {sensitivity: confidential}}}"""
    client = Chat(serve(operations=operations))
    assert client.ask(used=Used("weather", {}, {})).text
    with pytest.raises(ERRORS, match="confidential"):
        client.ask(used=Used("payroll", {}, {}))


def test_the_file_of_blocked_hosts_is_watched(rest):
    proxy = rest(config=HOSTS, files={"hosts.txt": "drop.example  # a drop site\n"})
    kept_in(proxy.post("/send", json={"text": "See https://a.DROP.example/x"}), "drop.example")
    allowed(proxy.post("/send", json={"to": "jo@paste.example"}))
    proxy.write("hosts.txt", "paste.example\n")
    wait_until(
        lambda: proxy.post("/send", json={"to": "jo@paste.example"}).status_code == 400,
        "the new list to be in force",
    )
    allowed(proxy.post("/send", json={"url": "https://drop.example"}))


def test_a_line_that_is_no_host_is_named(rest):
    proxy = rest(config=HOSTS, files={"hosts.txt": "a.example\nnot a host\n"}, start=False)
    assert "hosts.txt:2" in proxy.cli("check").output
