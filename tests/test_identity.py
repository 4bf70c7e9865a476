"""Keys, roles and grants."""

import hashlib

import pytest

from tests.harness import allowed, key_of, refused

POLICY = f"""
operations:
  api.ticket_read: {{match: "GET /tickets/{{id}}"}}
  api.ticket_create: {{match: POST /tickets}}
  api.refund: {{match: POST /refunds, guards: {{amount: {{min: 0, max: 10000}}}}}}
roles:
  support:
    allow:
      - api.ticket*
      - {{operation: api.refund, guards: {{amount: {{max: 500}}}}}}
agents:
  bot: {{keys: ["${{BOT_KEY}}", "${{SPARE_KEY}}"], roles: [support]}}
  senior:
    keys: ["${{SENIOR_KEY}}"]
    roles: [support]
    allow: [{{operation: api.refund, guards: {{amount: {{max: 50000}}}}}}]
  reader: {{keys: ["${{READER_KEY}}"], allow: [api.ticket_read]}}
  hashed:
    keys: ["sha256:{hashlib.sha256(key_of("hashed").encode()).hexdigest()}"]
    allow: [api.ticket_read]
"""


@pytest.fixture
def proxy(chaperone):
    return chaperone(POLICY)


def test_a_call_without_a_valid_key_gets_401(proxy, backend):
    for key in ["wrong", key_of("bot")[:-1], key_of("bot") + "0", key_of("bot").upper()]:
        refused(proxy.get("/tickets/1", key=key), 401, "agent_identity")
    refused(proxy.get("/tickets/1", agent=None), 401, "agent_identity")
    refused(proxy.raw("GET /tickets/1", [("x-api-key", "")], agent=None), 401, "agent_identity")
    refused(proxy.get("/tickets/1", key=proxy.admin_token), 401, "agent_identity")
    assert backend.requests == []


def test_a_stranger_does_not_learn_which_operations_exist(proxy):
    refused(proxy.get("/unknown", agent=None), 401, "agent_identity")


def test_the_caller_is_authenticated_before_its_body_is_read(proxy):
    headers = [("Content-Length", 1000), ("Expect", "100-continue")]
    refused(proxy.raw("POST /tickets", headers, agent="stranger"), 401, "agent_identity")


def test_each_of_an_agents_keys_works(proxy):
    allowed(proxy.get("/tickets/1", agent="bot"))
    assert proxy.records(proxy.get("/tickets/1", agent="spare"))[0]["agent_id"] == "bot"


def test_a_key_may_be_written_as_its_hash_but_the_hash_is_no_key(proxy):
    allowed(proxy.get("/tickets/1", agent="hashed"))
    digest = hashlib.sha256(key_of("hashed").encode()).hexdigest()
    for key in [digest, f"sha256:{digest}"]:
        refused(proxy.get("/tickets/1", key=key), 401, "agent_identity")


def test_the_key_alone_says_who_is_calling(proxy):
    allowed(proxy.get("/tickets/1", headers={"X-Agent-ID": "bot"}))
    answer = proxy.get("/tickets/1", headers={"X-Agent-ID": "senior"})
    assert (answer.status_code, answer.json()["blocked_by"]) in [
        (401, "agent_identity"),
        (403, "agent_identity"),
    ]
    answer = proxy.get("/tickets/1", agent=None, headers={"X-Agent-ID": "bot"})
    refused(answer, 401, "agent_identity")


def test_an_operation_needs_a_grant(proxy):
    allowed(proxy.post("/tickets", json={}))
    answer = proxy.post("/tickets", json={}, agent="reader")
    refused(answer, 403, "agent_identity", "api.ticket_create")


def test_a_grants_guards_come_on_top_of_the_operations(proxy):
    allowed(proxy.post("/refunds", json={"amount": 500}))
    refused(proxy.post("/refunds", json={"amount": 501}), 403, "parameter_guards", "500")
    refused(proxy.post("/refunds", json={"amount": -1}), 403, "parameter_guards", "minimum")


def test_grants_add_up_but_none_lifts_the_operations_own_guard(proxy):
    allowed(proxy.post("/refunds", json={"amount": 10000}, agent="senior"))
    answer = proxy.post("/refunds", json={"amount": 10001}, agent="senior")
    refused(answer, 403, "parameter_guards", "10000")
