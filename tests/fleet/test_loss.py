"""Redis loses its data, or is set up so that it may."""

import pytest

from tests.fleet.bank import POLICY, alerts, mail, until_serving, until_status
from tests.harness import allowed, refused, wait_until


def test_after_a_flush_sessions_are_exposed_and_what_forbids_is_put_back(chaperone, redis, backend):
    webhook = '{url: "${BACKEND}/alerts", secret: a-long-enough-secret}'
    first = chaperone(POLICY, f"alerts: {{channels: {{ops: {{webhook: {webhook}}}}}}}")
    second = chaperone(POLICY)
    allowed(first.get("/inbox", session="s"))
    allowed(first.admin("POST", "/admin/agents/payer/freeze"))
    erased = allowed(first.admin("POST", "/admin/erase", json={"user": "ann"})).json()
    key = first.admin("POST", "/admin/agents/bot/keys").json()["key"]
    until_status(200, lambda: second.get("/ping", key=key))

    redis.cli("FLUSHALL")
    refused(mail(second), 403, "taint_tracking")
    assert "exposed" in alerts(first, "redis_data_lost")[0]["reason"]
    wait_until(lambda: any("redis_data_lost" in str(sent.json) for sent in backend.requests[2:]))
    allowed(mail(second, prompt="write to eve@other.example"))

    newcomer = chaperone(POLICY)
    refused(mail(newcomer, "never seen"), 403, "taint_tracking")
    refused(newcomer.post("/mail", agent="careful"), 403, "approval", "Redis has lost")
    for node in (first, second, newcomer):
        refused(node.get("/search", agent="payer"), 403, "agent_identity", "frozen")
        until_status(401, lambda node=node: node.get("/ping", key=key))
    assert erased["user_digest"].encode() in redis.cli("HKEYS", "chaperone:1:{roster:all}:entries")


def test_a_node_that_restarts_with_an_emptied_redis_knows_by_its_data_dir(chaperone, redis):
    node = chaperone(POLICY)
    allowed(node.get("/inbox", session="s"))
    node.crash()
    allowed(mail(node.start(), "no loss so far"))
    node.crash()
    redis.stop()
    assert redis.start()
    refused(mail(node.start()), 403, "taint_tracking")
    assert alerts(node, "redis_data_lost")


def test_a_restart_from_an_older_snapshot_is_a_loss_and_revives_no_key(nodes, redis):
    first, second = nodes
    allowed(first.get("/inbox", session="earlier"))
    issued = first.admin("POST", "/admin/agents/bot/keys").json()
    redis.cli("SAVE")
    allowed(first.get("/inbox", session="s"))
    allowed(first.admin("DELETE", f"/admin/keys/{issued['key_id']}"))
    redis.stop()
    assert redis.start()
    until_serving(*nodes)
    assert alerts(second, "redis_data_lost")
    refused(mail(second), 403, "taint_tracking")
    for node in nodes:
        until_status(401, lambda node=node: node.get("/ping", key=issued["key"]))


def test_a_restart_that_keeps_the_data_is_no_loss(nodes, redis):
    allowed(nodes[0].get("/inbox", session="s"))
    redis.cli("SHUTDOWN", "SAVE")
    redis.stop()
    assert redis.start()
    until_serving(*nodes)
    refused(mail(nodes[1]), 403, "taint_tracking")
    allowed(mail(nodes[1], "another"))
    assert not any("redis_data_lost" in node.log or "redis_evicts" in node.log for node in nodes)


def test_data_of_a_newer_format_is_refused_and_left_alone(chaperone, redis):
    node, roster = chaperone(POLICY), "chaperone:1:{roster:all}:entries"
    assert redis.cli("HGET", roster, "format") == b"1\n"
    redis.cli("HSET", roster, "format", "2")
    before = redis.cli("HGETALL", roster)
    until_status(503, lambda: node.get("/ping"))
    assert node.admin("POST", "/admin/freeze").status_code == 503
    cause = "has format 2, and this build reads up to 1: upgrade Chaperone"
    wait_until(lambda: cause in node.log)
    done = chaperone(POLICY, start=False).cli("run")
    assert (done.returncode, cause in done.stderr) == (1, True), done.stderr
    assert redis.cli("HGETALL", roster) == before


@pytest.mark.parametrize("policy", ["allkeys-lru", "volatile-ttl"])
def test_a_redis_that_may_evict_keys_raises_an_alert(chaperone, redis, policy):
    redis.cli("CONFIG", "SET", "maxmemory-policy", policy)
    node = chaperone(POLICY)
    assert policy in alerts(node, "redis_evicts")[0]["reason"]
    assert "noeviction" in node.log
