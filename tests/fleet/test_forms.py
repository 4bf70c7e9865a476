"""Single, Sentinel and Cluster: signing in, outages, failovers and a slot that moves."""

from collections import Counter

import pytest

from tests.fleet.bank import POLICY, alerts, mail, until_serving, until_status
from tests.fleet.servers import (
    LOGIN,
    PASSWORD,
    RIGHTS,
    ROOT_PASSWORD,
    TLS,
    Cluster,
    Sentinel,
    Single,
)
from tests.harness import ROOT, allowed, at_once, refused, wait_until
from tests.harness.certificates import Authority


def join(chaperone, servers):
    return chaperone(POLICY, servers.config, files=servers.files)


def statuses(nodes, count, path="/ten"):
    return Counter(at_once(count, lambda index: nodes[index % 2].get(path).status_code))


def survive_a_freeze(chaperone, backend, servers):
    """Gives two nodes, of which the second has started while Redis was frozen."""
    first = join(chaperone, servers)
    until_serving(first)
    servers.primary.pause()
    second, served = join(chaperone, servers), len(backend.requests)
    for node in (first, second):
        refused(node.get("/ping"), 503, "unavailable")
    assert len(backend.requests) == served
    servers.primary.resume()
    until_serving(first, second)
    return first, second


def test_one_server_over_tls_with_an_acl_user(chaperone, backend, deploy):
    servers = deploy(Single)
    nodes = survive_a_freeze(chaperone, backend, servers)
    assert statuses(nodes, 24) == {200: 10, 429: 14}
    assert servers.primary.cli("INFO", "keyspace").splitlines()[1].startswith("db2:")

    servers.primary.stop()
    late = join(chaperone, servers)
    for node in (*nodes, late):
        refused(node.get("/ping"), 503, "unavailable")
    assert servers.primary.start()
    until_serving(*nodes, late)
    assert not any(PASSWORD in node.log for node in (*nodes, late))
    assert RIGHTS in " ".join((ROOT / "docs/fleet.md").read_text().split())


def survive_a_failover(chaperone, backend, servers):
    nodes = first, second = survive_a_freeze(chaperone, backend, servers)
    assert statuses(nodes, 6) == {200: 6}
    allowed(first.get("/inbox", session="s"))
    allowed(first.admin("POST", "/admin/agents/payer/freeze"))
    wait_until(lambda: len(second.admin("GET", "/events?limit=99").json()["events"]) > 9)

    servers.fail_over()
    until_serving(*nodes)
    assert statuses(nodes, 12) == {200: 4, 429: 8}
    refused(mail(second), 403, "taint_tracking")
    allowed(mail(second, "another"))
    refused(second.get("/search", agent="payer"), 403, "agent_identity", "frozen")
    assert not any(secret in node.log for node in nodes for secret in (PASSWORD, ROOT_PASSWORD))
    return nodes


def test_limits_sessions_and_freezes_outlive_a_failover_by_sentinel(chaperone, backend, deploy):
    survive_a_failover(chaperone, backend, deploy(Sentinel))


def test_a_cluster_fails_over_moves_a_slot_and_then_loses_it(chaperone, backend, deploy):
    # One test, as a cluster takes seconds to form.
    servers = deploy(Cluster)
    nodes = _, second = survive_a_failover(chaperone, backend, servers)
    assert statuses(nodes, 4, "/dozen") == {200: 4}

    servers.begin_move()
    assert statuses(nodes, 4, "/dozen") == {200: 4}
    refused(mail(second), 403, "taint_tracking")
    assert "errorstat_ASK" in servers.primary.cli("INFO", "errorstats")
    servers.end_move()
    assert statuses(nodes, 6, "/dozen") == {200: 4, 429: 2}
    allowed(mail(second, "a third"))

    # The slot goes back without its keys, as when an empty server takes a dead shard's place.
    keys = servers.rest.cli("CLUSTER", "GETKEYSINSLOT", servers.slot, 100).splitlines()
    for node in nodes:
        node.crash()
    servers.rest.cli("DEL", *keys)
    servers.primary.cli("CLUSTER", "SETSLOT", servers.slot, "IMPORTING", servers.rest.id)
    for member in (servers.primary, servers.rest):
        member.cli("CLUSTER", "SETSLOT", servers.slot, "NODE", servers.primary.id)
    newcomer = join(chaperone, servers)
    assert alerts(newcomer, "redis_data_lost")
    until_status(403, lambda: mail(newcomer))
    allowed(mail(newcomer, agent="careful"))


def test_a_redis_that_refuses_the_node_stops_the_start_with_the_cause(chaperone, deploy):
    servers = deploy(Single)
    url = servers.primary.url
    as_root = url.replace("//", f"//:{ROOT_PASSWORD}@")
    strangers = Authority().files("127.0.0.1")
    for config, files, cause in [
        (servers.config.replace(PASSWORD, "wrong-s3cret"), {}, "password is wrong"),
        (f'redis: {{url: "{url}/2", {TLS}}}', {}, "wants a password"),
        (servers.config.replace('/2"', '/99"'), {}, "database of that number"),
        (f'redis: {{cluster: ["{url}"], {LOGIN}}}', {}, "no member of a cluster"),
        (f'redis: {{sentinels: ["{as_root}"], primary: main, {TLS}}}', {}, "no sentinel"),
        (servers.config, {"ca.pem": strangers["ca.pem"]}, "certificate"),
        (servers.config, {"key.pem": "s3cret"}, "not valid PEM"),
    ]:
        done = chaperone(POLICY, config, files=servers.files | files, start=False).cli("run")
        assert (done.returncode, cause in done.stderr) == (1, True), done.stderr
        assert "s3cret" not in done.output


@pytest.mark.parametrize(
    ("mapping", "cause"),
    [
        ("{password: s3cret}", "exactly one of"),
        ("{url: 'redis://a', cluster: ['redis://:s3cret@b']}", "exactly one of"),
        ("{sentinels: ['redis://:s3cret@a']}", "`primary`"),
        ("{cluster: ['redis://a', 'rediss://:s3cret@b']}", "all start with"),
        ("{cluster: [':s3cret@a:6379']}", "all start with"),
        ("{cluster: ['redis://a'], database: 2}", "only database 0"),
        ("{sentinels: ['redis://a/2'], primary: main}", "set `database`"),
        ("{url: 'redis://a', tls: {ca_file: ca.pem}}", "needs rediss://"),
        ("{url: 'rediss://a', tls: {cert: cert.pem}}", "go together"),
        ("{url: 'rediss://a', tls: {ca_file: absent.pem}}", "absent.pem"),
    ],
)
def test_check_names_what_is_wrong_with_the_mapping(chaperone, mapping, cause):
    done = chaperone(POLICY, f"redis: {mapping}", start=False).cli("check")
    assert (done.returncode, cause in done.output) == (1, True), done.output
    assert "proxy.yaml:1" in done.output
    assert "s3cret" not in done.output
