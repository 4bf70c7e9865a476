"""Agents that are made at run time."""

from tests.harness import allowed, refused, wait_until
from tests.operators.shop import POLICY, hold_a_payment, read


def add(proxy, *roles, **limits):
    body = {"name": "Night Shift", "roles": roles, **limits}
    return allowed(proxy.admin("POST", "/admin/users", json=body)).json()


def test_a_user_has_its_roles_through_a_crash_and_a_reload_until_it_is_removed(chaperone, store):
    proxy = chaperone(POLICY)
    user = add(proxy, "reader")
    key = user["api_key"]
    assert user["user_id"].startswith("night-shift-")
    refused(proxy.post("/payments", json={}, key=key), 403, "agent_identity", user["user_id"])
    proxy.crash()
    allowed(proxy.start().get("/tickets/1", key=key))
    (listed,) = read(proxy, "/admin/users")["users"]
    assert (listed["name"], listed["created_at"]) == ("Night Shift", user["created_at"])
    assert key not in str(listed) + str(proxy.audit())

    proxy.write_policy(
        POLICY.replace("reader: {allow: [api.ticket]}", "reader: {allow: [api.pay]}")
    )
    proxy.reload()
    refused(proxy.get("/tickets/1", key=key), 403, "agent_identity")
    allowed(proxy.post("/payments", json={}, key=key))

    allowed(proxy.admin("DELETE", f"/admin/users/{user['user_id']}"))
    refused(proxy.post("/payments", json={}, key=key), 401, "agent_identity")
    assert read(proxy, "/admin/keys")["keys"] == []
    assert proxy.admin("DELETE", f"/admin/users/{user['user_id']}").status_code == 404


def test_a_role_that_has_left_the_policy_grants_nothing(proxy):
    key = add(proxy, "payer")["api_key"]
    proxy.write_policy(POLICY.replace("payer:", "cashier:"))
    proxy.reload()
    refused(proxy.get("/tickets/1", key=key), 403, "agent_identity")


def test_a_user_is_traced_and_frozen_like_any_agent(proxy):
    user = add(proxy, "payer")
    hold_a_payment(proxy, key=user["api_key"])
    allowed(proxy.admin("POST", f"/admin/agents/{user['user_id']}/freeze"))
    refused(proxy.get("/tickets/1", key=user["api_key"]), 403, "agent_identity", "frozen")
    agent = read(proxy, "/admin/agents")["agents"][-1]
    assert (agent["agent_id"], agent["roles"], agent["frozen"]) == (
        user["user_id"],
        ["payer"],
        True,
    )


def test_a_user_that_one_node_made_works_on_the_other(chaperone, redis):
    first, second = chaperone(POLICY), chaperone(POLICY)
    user = add(first, "reader")
    allowed(second.get("/tickets/1", key=user["api_key"]))
    allowed(second.admin("DELETE", f"/admin/users/{user['user_id']}"))
    wait_until(lambda: first.get("/tickets/1", key=user["api_key"]).status_code == 401)


def test_a_user_keeps_its_own_rate_and_budget_through_a_crash(chaperone, store):
    proxy = chaperone(POLICY.replace("rate: 1/1h, ", "").replace("[api.ticket]", '["api.*"]'))
    key = add(proxy, "reader", rate="2/1h", budget={"usd": ["0.30/1d"]})["api_key"]
    proxy.crash()
    allowed(proxy.start().post("/exports", json={}, key=key))
    refused(proxy.post("/exports", json={}, key=key), 429, "budget")
    allowed(proxy.get("/tickets/1", key=key))
    refused(proxy.get("/tickets/1", key=key), 429, "rate_limiting", "2/1h")
    (listed,) = read(proxy, "/admin/users")["users"]
    assert (listed["rate"], listed["budget"]) == ("2/1h", {"usd": ["0.30/1d"]})


def test_a_bad_request_makes_no_user(proxy):
    for fields in [
        {"name": None},
        {"name": " "},
        {"roles": ["boss"]},
        {"rates": "1/1s"},
        {"rate": "often"},
        {"rate": [f"1/{seconds}s" for seconds in range(1, 18)]},
        {"budget": {"euros": "5/1d"}},
    ]:
        assert proxy.admin("POST", "/admin/users", json={"name": "a"} | fields).status_code == 400
    assert read(proxy, "/admin/users")["users"] == []
