"""Any node shows the whole fleet."""

import json

from websockets.sync.client import connect

from tests.fleet.bank import POLICY
from tests.harness import allowed, refused, wait_until
from tests.harness.waiting import PATIENCE


def ask(node, path):
    return allowed(node.admin("GET", path)).json()


def call(node, name, path="/ping"):
    return node.get(path, headers={"X-Request-ID": name})


def names(events):
    return [event["request_id"] for event in events]


def test_totals_and_charts_are_the_fleets_and_metrics_the_nodes(nodes, redis):
    first, second = nodes
    wait_until(lambda: all(len(ask(node, "/admin/nodes")["nodes"]) == 2 for node in nodes))
    for node in (first, second, second):
        allowed(node.get("/search", agent="payer"))
    refused(second.get("/ping", agent="payer"), 403, "agent_identity")

    def figures(node):
        stats, overview = ask(node, "/stats"), ask(node, "/admin/overview")
        counted = [stats[name] for name in ("allowed", "blocked", "block_rate", "cost_usd")]
        return [*counted, overview["total"]["allowed"], overview["refused_by_agent"]]

    whole = [3, 1, 25.0, "0.75", 3, {"payer": 1}]
    wait_until(lambda: figures(first) == figures(second) == whole)
    agents = {agent["agent_id"]: agent for agent in ask(first, "/admin/agents")["agents"]}
    assert agents["payer"]["spent"]["cost_usd"] == "0.75"
    metrics = first.admin("GET", "/metrics").text.splitlines()
    counts = [line.split()[-1] for line in metrics if line.startswith("gateway_requests_total")]
    assert sum(map(float, counts)) == 1

    second.stop()
    assert ask(second.start(), "/stats")["total_requests"] == 4
    redis.stop()
    stats = ask(first, "/stats")
    assert (stats["total_requests"], stats["partial"]) == (1, True)
    assert len(ask(first, "/events")["events"]) == 1


def test_events_of_all_nodes_are_listed_explained_and_streamed_once(nodes):
    first, second = nodes
    call(second, "earlier", "/nowhere")
    [event] = wait_until(lambda: ask(first, "/events")["events"])
    assert event["node"] == ask(second, "/admin/nodes")["this"]
    explained = ask(first, f"/admin/events/{event['seq']}?node={event['node']}")
    assert explained["event"] == event

    url = first.admin_url.replace("http", "ws") + "/ws/events"
    with connect(url, additional_headers=first.headers(key=first.admin_token), proxy=None) as ws:
        assert names(json.loads(ws.recv(PATIENCE))["events"]) == ["earlier"]
        for node, name in [(second, "far"), (first, "near"), (second, "far-again")]:
            call(node, name)
            assert names([json.loads(ws.recv(PATIENCE))]) == [name]
    everything = ["far-again", "near", "far", "earlier"]
    wait_until(lambda: all(names(ask(it, "/events")["events"]) == everything for it in nodes))
    for query in ["outcome=refused", "blocked_by=schema_validation", "q=EARL", "allowed=false"]:
        assert names(ask(first, f"/events?{query}")["events"]) == ["earlier"]


def test_each_node_tells_which_policy_it_runs(nodes):
    first, second = nodes
    second.write_policy(POLICY.replace("10/1h", "11/1h"))
    second.reload()
    policies = [ask(node, "/stats")["policy_version"] for node in nodes]
    assert len(set(policies)) == 2

    def listed(field):
        return [node[field] for node in ask(first, "/admin/nodes")["nodes"]]

    wait_until(lambda: listed("policy_version") == policies)
    table = first.cli("nodes").stdout
    assert all(text in table for text in [*policies, *listed("node"), "2 different policies"])

    before = listed("node")
    second.stop()
    assert listed("status") == ["running", "stopped"]
    asked_of_redis = json.loads(second.cli("nodes", "--json").stdout)["nodes"]
    assert [node["node"] for node in asked_of_redis] == before
    second.start()
    wait_until(lambda: listed("status") == ["running", "running"])
    assert listed("node") == before


def test_a_node_on_the_embedded_store_is_alone_and_its_events_name_no_node(chaperone):
    node = chaperone(POLICY)
    call(node, "only")
    assert [it["total_requests"] for it in ask(node, "/admin/nodes")["nodes"]] == [1]
    assert "node" not in ask(node, "/events")["events"][0]
