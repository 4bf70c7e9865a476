"""Erasing a user from the sinks, the store and the copies of traffic."""

import json

from tests.harness import Reply, allowed, refused, wait_until
from tests.rollout.traffic import as_json, wait_for_recorded
from tests.sinks.receivers import Siem
from tests.sinks.shop import (
    IBAN,
    POLICY,
    TENANT,
    admin,
    caught_up,
    exported,
    hold,
    run,
    session_of,
    tenant_files,
)


def test_a_node_that_was_away_does_not_bring_an_erased_user_back(chaperone, database):
    sinks = f"sinks: {{{database.sink}}}"
    proxy, away = chaperone(POLICY, TENANT + sinks, files=tenant_files(sinks)), chaperone(POLICY)
    for node in (proxy, away):
        for user in ("ann@example.com", "bob"):
            allowed(node.post("/notes", session=session_of(node, user)))
    session_of(proxy, "ann@example.com", "acme")
    away.stop()
    caught_up(proxy, "postgres")
    caught_up(proxy, "postgres", "acme")

    assert "3 rows in PostgreSQL" in run(proxy, "erase", "--user", "ann@example.com")
    away.write_config(sinks)
    caught_up(away.start(), "postgres")
    caught_up(proxy, "postgres")
    kept = database.records("tenant = ''")
    assert [record["user"] for record in kept if record.get("user")] == ["bob"] * 6
    assert [record.get("action") for record in kept].count("user.erase") == 1
    assert len(database.records("tenant = 'acme' AND user_digest IS NOT NULL")) == 1
    run(proxy, "audit", "verify")


def test_erasing_takes_a_user_out_of_the_store(chaperone, backend, backends, store, request):
    siem = Siem(backends())
    siem.is_down = True
    proxy = chaperone(POLICY, f"sinks: {{{siem.sink}}}")
    backend.on("/ticket", Reply(json={"text": "the words of a ticket"}))
    sessions = {user: session_of(proxy, user) for user in ("ann", "bob")}
    for user, session in sessions.items():
        allowed(proxy.get("/ticket", session=session, prompt=f"{user} says pay {IBAN}"))
        allowed(proxy.post("/orders", session=session))
        hold(proxy, session=session)

    def pay(user):
        return proxy.post("/payments", json={"iban": IBAN}, session=sessions[user])

    # On Redis it is another node that is asked, whose own log knows none of this.
    asked = chaperone(POLICY) if store == "redis" else proxy
    erased = json.loads(run(asked, "erase", "--user", "ann", "--by", "olga", "--json"))
    assert (erased["sessions"], erased["approvals"], erased["postgres_rows"]) == (1, 1, None)
    [record] = [r for r in exported(asked) if r.get("action") == "user.erase"]
    assert (record["by"], record["user_digest"]) == ("olga", erased["user_digest"])
    wait_until((proxy.data / "audit/sinks/erasures.json").exists, "the node to follow")
    if store == "redis":
        keys = request.getfixturevalue("redis").cli("keys", "*")
        assert (b"of ann" in keys, b"of bob" in keys) == (False, True)

    proxy.crash()
    siem.is_down = False
    caught_up(proxy.start(), "otlp")
    assert {record.get("user") for record in siem.records()} == {"bob", None}
    assert [a["user"] for a in admin(proxy, "GET", "/admin/approvals")["approvals"]] == ["bob"]
    allowed(pay("bob"))
    refused(pay("ann"), 403, "taint_tracking")
    orders = [proxy.post("/orders", session=session) for session in sessions.values()]
    assert [order.is_success for order in orders] == [True, False]
    # What the user does later is recorded like anything else.
    wait_until(lambda: "ann" in {record.get("user") for record in siem.records()})


def test_erasing_takes_a_user_out_of_the_recording_and_the_candidate(chaperone):
    proxy = chaperone(POLICY, "recording: true\ncandidate: next.yaml", files={"next.yaml": POLICY})
    for user in ("ann", "bob", "bob", "cy"):
        allowed(proxy.get("/ticket", session=session_of(proxy, user), prompt=f"pay {IBAN}"))
    wait_for_recorded(proxy, 4)
    wait_until(lambda: admin(proxy, "GET", "/admin/policy/candidate")["candidate"]["calls"] == 4)
    [sessions] = proxy.data.glob("candidate/*")

    assert "1 recorded call" in run(proxy, "erase", "--user", "ann")
    assert as_json(proxy, "replay")["calls"] == 3
    allowed(proxy.get("/ticket", session=session_of(proxy, "ann")))
    wait_until(lambda: not sessions.exists(), "the candidate's sessions to go")
    wait_for_recorded(proxy, 5)

    proxy.crash()
    assert as_json(proxy, "erase", "--user", "bob")["recorded_calls"] == 2
    assert as_json(proxy, "replay")["calls"] == 2
    assert not (proxy.data / "candidate").exists()
