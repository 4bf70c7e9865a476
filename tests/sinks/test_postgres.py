"""The audit log in a real PostgreSQL: catching up, and searching the fleet."""

from tests.harness import allowed, at_once, wait_until
from tests.harness.certificates import Authority
from tests.harness.postgres import PASSWORD
from tests.monitoring.receivers import Scrape
from tests.sinks.shop import (
    FIXTURES,
    POLICY,
    TENANT,
    admin,
    call,
    caught_up,
    exported,
    failure,
    hold,
    run,
    tenant_files,
)

HOSTILE = "a NUL \0 here'); DROP TABLE chaperone_records; -- 100% \\ \"É\u202e"


def search(proxy, tenant=None, **filters):
    return admin(proxy, "GET", "/admin/history", tenant, params={"fleet": "true", **filters})


def test_an_outage_and_a_kill_leave_nothing_missing_or_doubled(chaperone, database):
    proxy = chaperone(POLICY, f"audit: {{file_size: 2KiB}}\nsinks: {{{database.sink}}}")
    call(proxy, 3)
    caught_up(proxy, "postgres")
    database.server.stop()
    try:
        for files in (1, 2):
            call(proxy, 10)
            wait_until(lambda n=files: len(list(proxy.data.glob("audit/*.gz"))) > n)
        assert PASSWORD not in failure(proxy, "postgres") + proxy.log
        scrape = Scrape(proxy)
        assert scrape("gateway_sink_lag_records", sink="postgres") >= 39
        assert (scrape("gateway_sink_up"), scrape("gateway_sink_errors_total") > 0) == (0, True)
        assert proxy.admin("GET", "/admin/history?fleet=true").status_code == 503
        proxy.crash()
    finally:
        assert database.server.start()
    caught_up(proxy.start(), "postgres")
    assert database.records() == exported(proxy)

    # A database that has gone back to an earlier state is filled again.
    proxy.crash()
    database.sql("DELETE FROM chaperone_records WHERE seq > 9; DELETE FROM chaperone_logs")
    call(proxy.start(), 1)
    assert proxy.stop() == 0
    assert database.records() == exported(proxy)


def test_any_node_searches_the_fleet_and_no_other_tenant(chaperone, database):
    sinks = f"sinks: {{{database.sink}}}"
    policy = POLICY + '  trainee: {keys: ["${TRAINEE_KEY}"], shadow: true}'
    nodes = [
        chaperone(policy, TENANT + sinks, files=tenant_files(sinks), start=False) for _ in range(2)
    ]
    first, second = at_once(2, lambda index: nodes[index].start())
    call(first, 2)
    hold(second)
    allowed(second.get("/undescribed", agent="trainee"))
    admin(second, "POST", "/admin/agents/other/freeze", json={"reason": HOSTILE})
    allowed(first.get("/tenants/acme/ticket", agent="acme"))
    for node, tenant in [(first, None), (second, None), (first, "acme")]:
        caught_up(node, "postgres", tenant)
    assert database.sql("SELECT version FROM chaperone_schema") == "1\n"

    everything, pages, page = search(second)["records"], [], {"next_before": 0}
    own = exported(first) + exported(second)
    assert sorted(r["hash"] for r in everything) == sorted(r["hash"] for r in own)
    assert len({record["log"] for record in everything}) == 2
    assert not any("tenant" in record for record in everything)
    while (before := page["next_before"]) is not None:
        page = search(first, limit=2, **({"before": before} if before else {}))
        pages += page["records"]
    assert pages == everything

    for filters in [{"q": HOSTILE.upper()}, {"q": "\0"}, {"q": "%"}, {"agent_id": "other"}]:
        [found] = search(first, **filters)["records"]
        assert HOSTILE in found.values()
        [own] = admin(second, "GET", "/admin/history", params={"kind": "admin", **filters})[
            "records"
        ]
        assert own["hash"] == found["hash"]
    assert [r["endpoint"] for r in search(first, outcome="held")["records"]] == ["api.refund"]
    assert [r["agent_id"] for r in search(first, shadow="true")["records"]] == ["trainee"]
    assert len(search(second, kind="result,alert", since="2020-01-01")["records"]) == 3
    for filters in [{"agent_id": "' OR ''='"}, {"session": "\0"}, {"until": "2020-01-01"}]:
        assert search(first, **filters)["records"] == []
    found = search(second, "acme")["records"]
    assert {(record["tenant"], record["endpoint"]) for record in found} == {("acme", "api.ticket")}
    run(first, "-c", "acme/proxy.yaml", "audit", "verify")


def test_tls_checks_the_certificate_and_a_wrong_password_is_named(chaperone, database):
    def start(password, ca):
        sink = f'{{url: "{database.url}", password: "{password}", ca_file: ca.pem}}'
        return chaperone(POLICY, f"sinks: {{postgres: {sink}}}", files={"ca.pem": ca})

    assert "certificate" in failure(start(PASSWORD, Authority().pem), "postgres")
    assert "password authentication" in failure(start("wrong", database.server.ca), "postgres")
    proxy = start(PASSWORD, database.server.ca)
    call(proxy, 1)
    caught_up(proxy, "postgres")
    ours = "pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'chaperone'"
    assert database.sql(f"SELECT bool_and(ssl) FROM {ours}") == "t\n"


def test_the_schema_of_version_1_opens_and_a_newer_one_is_refused(chaperone, database):
    database.sql((FIXTURES / "postgres-1.sql").read_text())
    proxy = chaperone(POLICY, f"sinks: {{{database.sink}}}")
    call(proxy, 1)
    caught_up(proxy, "postgres")
    assert [record["log"] for record in search(proxy, q="t-1042")["records"]] == ["00c0ffee"]
    database.sql("INSERT INTO chaperone_schema VALUES (99)")
    call(proxy, 1)
    assert "version 99" in failure(proxy, "postgres")
    assert len(database.records()) == 3
