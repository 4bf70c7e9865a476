"""`learn` proposes the least policy that fits the recorded traffic."""

import textwrap

import yaml

from tests.harness import allowed, refused
from tests.mcp_upstreams import clients as mcp
from tests.models.clients import Chat
from tests.models.provider import Provider
from tests.rollout.traffic import RECORDING, as_json, changes, recorded, wait_for_recorded

BARE = 'agents: {bot: {owner: ops, keys: ["${BOT_KEY}"], shadow: true}}'


def learn(proxy, *options):
    outcome = as_json(proxy, "learn", *options)
    text = (proxy.folder / outcome["file"]).read_text()
    return outcome, text, yaml.safe_load(text)


def guards(policy, agent="bot"):
    grants = [grant for grant in policy["agents"][agent]["allow"] if isinstance(grant, dict)]
    return {grant["operation"]: grant["guards"] for grant in grants}


def test_a_bare_url_becomes_an_enforced_policy(chaperone):
    proxy = chaperone(BARE, RECORDING)

    def work():
        for number, name in enumerate(["kim", "lee", "ana", "raj", "zoe"], 1):
            allowed(proxy.get(f"/v1/users/{name}/orders/{number}"))
            allowed(proxy.get("/v1/orders", params={"status": "open", "tag": ["a", "b"][:number]}))
            body = {"to": f"{name}@example.com", "amount": 16.37 * number, "items": [{"count": 3}]}
            allowed(proxy.post("/v1/refunds", json=body))

    work()
    wait_for_recorded(proxy, 15)
    outcome, text, policy = learn(proxy)
    assert {name: own["match"] for name, own in policy["operations"].items()} == {
        "api.get_orders": "GET /v1/orders",
        "api.get_users_orders_by_id": "GET /v1/users/{user_id}/orders/{order_id}",
        "api.post_refunds": "POST /v1/refunds",
    }
    assert guards(policy)["api.post_refunds"] == {
        "amount": {"min": 0, "max": 100},
        "items[].count": {"min": 0, "max": 5},
        "to": {"max_length": 50},
    }
    assert [word for word in ["kim", "zoe", "example.com", "81.8", "test-"] if word in text] == []
    assert {change[2:] for change in changes(outcome["replay"])} == {("shadowed", "allowed")}
    assert "--force" in proxy.cli("learn").stderr

    applied = proxy.cli(*outcome["next"].split()[1:])
    assert "is in force" in applied.stdout, applied.output
    work()
    refund = {"to": "a@example.com", "amount": 5, "items": []}
    refused(proxy.post("/v1/refunds", json=refund | {"amount": 101}), 403, "parameter_guards")
    refused(proxy.post("/v1/refunds", json=refund | {"admin": True}), 400, "schema_validation")
    refused(proxy.get("/v1/orders?status=all&tag=a"), 403, "parameter_guards", "one of: open")
    refused(proxy.request("DELETE", "/v1/orders"), 403, "schema_validation")
    statuses = [proxy.post("/v1/refunds", json=refund).status_code for _ in range(20)]
    assert statuses[-1] == 429


def test_written_rules_stay_and_unused_grants_go(chaperone):
    present = """
    operations:
      api.mail: {match: POST /mail, origins: {to: [user]}}
      api.refund: {match: POST /refunds, rate: 7/1h}
      api.wipe: {match: POST /wipe}
    roles:
      support:
        allow:
          - api.wipe
          - {operation: "api.m*", guards: {to: {hosts: [example.com]}}}
    agents:
      bot:
        keys: ["${BOT_KEY}"]
        shadow: true
        roles: [support]
        allow: [{operation: api.refund, guards: {amount: {min: 1, max: 500}}}]
      idle: {keys: ["${IDLE_KEY}"], allow: [api.wipe]}
    """
    proxy = chaperone(present, RECORDING)
    for amount in [30, 9000]:
        allowed(proxy.post("/refunds", json={"amount": amount}))
    allowed(proxy.post("/mail", json={"to": "kim@example.com"}, prompt="Mail kim@example.com"))
    allowed(proxy.post("/search", json={"q": "x' OR '1'='1' --"}))

    outcome, _, policy = learn(recorded(proxy))
    assert guards(policy) == {
        "api.mail": {"to": {"hosts": ["example.com"], "max_length": 50}},
        "api.refund": {"amount": {"min": 1, "max": 50}},
    }
    assert policy["operations"]["api.mail"]["origins"] == {"to": ["user"]}
    assert policy["operations"]["api.refund"]["rate"] == "7/1h"
    assert policy["agents"]["bot"].keys() == {"keys", "rate", "allow"}
    assert policy["agents"]["idle"] == {"keys": ["${IDLE_KEY}"], "allow": ["api.wipe"]}
    unused = [(own["agent_id"], own["grant"]) for own in outcome["unused_grants"]]
    assert unused == [("bot", "api.wipe"), ("idle", "api.wipe")]
    assert (len(outcome["left_out"]), outcome["replay"]["stricter"]) == (2, 2)


def test_odd_traffic_gives_a_valid_policy_that_passes_it(chaperone):
    proxy = chaperone(BARE, RECORDING + "\npolicies: policies/policy.yaml")
    names = ["a: b\n  shadow: true", "${HOME}", "kim@example.com", "<<", "#x", "null", "$top", "*"]
    for name in names:
        allowed(proxy.post("/names", json={name: 1, "kind": name}))
    for body in [{"n": 1}, {"n": "1"}, {"n": None}, {"N": 10**40}, {"n": [1.5], "id": "x"}]:
        allowed(proxy.post("/things/7", json=body))
    for path in ["/", "/a", "/a/", "/%7Bx%7D/*", "/a?f=1&f[x]=2", "/a?f=-3", "/:id/%22"]:
        allowed(proxy.get(path))
    allowed(proxy.post("/text", content="plain", headers={"Content-Type": "text/plain"}))
    allowed(proxy.post("/upload", files={"doc": ("a.txt", b"hi")}, data={"pages": "2"}))

    outcome, text, policy = learn(recorded(proxy))
    assert (outcome["left_out"], outcome["replay"]["stricter"]) == ([], 0)
    assert policy["operations"]["api.post_names"]["schema"]["properties"].keys() == {
        "$top",
        "kind",
        "null",
    }
    assert [word for word in ["shadow", "HOME", "kim@"] if word in text] == []
    assert "proxy starts" in proxy.cli("policy", "apply", "learned.yaml").stdout
    assert proxy.cli("check").returncode == 0


def test_tools_models_and_functions_are_learned(chaperone, backend, backends):
    Provider(backend).turn.calls = [("look_up", {"limit": 3}), ("*", {})]
    server = mcp.Scripted(backends())
    config = f"""
    recording: true
    upstreams:
      openai: {{url: "${{BACKEND}}", protocol: openai}}
      tools: {{url: "{server.backend.url}/mcp", protocol: mcp}}
    """
    proxy = chaperone(BARE.replace("shadow:", "check_functions: true, shadow:"), config)
    Chat(proxy).ask("My name is Kim Larsen")
    tool = mcp.result(mcp.send(proxy, "tools/list"))["tools"][0]["name"]
    allowed(mcp.call(proxy, tool))

    outcome, text, policy = learn(recorded(proxy))
    granted = [own["operation"] for own in outcome["grants"]]
    assert granted == ["function.look_up", "openai.chat", f"tools.{tool}"]
    assert guards(policy)["openai.chat"]["model"] == {"allowed": ["small"]}
    assert "Kim" not in text


def test_an_openapi_operation_is_narrowed_to_the_fields_that_were_used(chaperone):
    description = """
    openapi: 3.1.0
    info: {title: Shop, version: "1"}
    paths:
      /orders/{order}:
        get:
          operationId: order
          parameters:
            - {name: order, in: path, required: true, schema: {type: integer}}
            - {name: tags, in: query, explode: false, schema: {type: array, items: {type: string}}}
            - {name: secrets, in: query, schema: {type: boolean}}
    """
    config = RECORDING + '\nupstreams: {api: {url: "${BACKEND}", prefix: /, openapi: api.yaml}}'
    proxy = chaperone(BARE, config, files={"api.yaml": textwrap.dedent(description)})
    for path in ["/orders/7?tags=a,b", "/orders/seven"]:
        allowed(proxy.get(path))
    wait_for_recorded(proxy, 2)

    outcome, *_ = learn(proxy)
    assert (outcome["calls"], len(outcome["left_out"]), outcome["replay"]["stricter"]) == (1, 1, 1)
    assert proxy.cli("policy", "apply", "learned.yaml").returncode == 0
    allowed(proxy.get("/orders/7000?tags=c"))
    refused(proxy.get("/orders/7?secrets=true"), 400, "schema_validation", "unknown field secrets")
