"""Named operators, browsers' sign-ins, other origins, and the API's description."""

import re

import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate

from tests.harness import allowed, key_of
from tests.operators.shop import CONFIG, PLANTED, POLICY, ask, hold_a_payment, read

RANK = {"viewer": 0, "approver": 1, "admin": 2}
ELSEWHERE = {"Origin": "https://ops.example.com"}


def changes(proxy):
    records = read(proxy, "/admin/history", kind="admin")["records"]
    return [(record["action"], record["by"]) for record in records]


def sign_in(proxy, operator):
    code = allowed(ask(proxy, operator, "POST", "/admin/sign-in-codes")).json()["code"]
    answer = allowed(ask(proxy, None, "POST", "/admin/sign-in", json={"code": code}))
    return code, proxy.headers(key=answer.json()["token"])


def test_each_route_takes_the_role_that_its_description_gives(proxy):
    open_to_a_viewer = set()
    for path, methods in read(proxy, "/admin/openapi.json")["paths"].items():
        methods.pop("parameters", None)
        for method, operation in methods.items():
            needed = operation.get("x-role", "viewer")
            for operator, role in [("vera", "viewer"), ("april", "approver"), ("ada", "admin")]:
                answer = ask(proxy, operator, method, re.sub(r"\{\w+\}", "none", path))
                assert (answer.status_code == 403) == (RANK[role] < RANK[needed]), (path, role)
            if needed == "viewer" and method != "get":
                open_to_a_viewer.add(path.removeprefix("/admin/"))
    assert open_to_a_viewer == {"dry-run", "sign-in", "sign-in-codes", "sign-out"}


def test_the_description_is_openapi_and_the_answers_fit_it(proxy):
    description = read(proxy, "/admin/openapi.json")
    validate(description)
    approval = hold_a_payment(proxy)
    allowed(proxy.admin("POST", "/admin/users", json={"name": "ci", "roles": ["reader"]}))
    ids = {"/admin/approvals/{id}": approval}
    ids["/admin/events/{id}"] = str(read(proxy, "/events")["events"][0]["seq"])
    for path in ["/stats", "/events", "/admin/overview", "/admin/history", "/admin/timeline", *ids]:
        query = {"agent_id": "bot", "session": "inbox"} if path == "/admin/timeline" else {}
        fits(description, path, read(proxy, path.replace("{id}", ids.get(path, "")), **query))
    names = "sessions policy agents users keys approvals me nodes sinks upstreams"
    for name in [*names.split(), "policy/versions", "policy/candidate", "policy/shadow"]:
        fits(description, f"/admin/{name}", read(proxy, f"/admin/{name}"))


def fits(description, path, answer):
    content = description["paths"][path]["get"]["responses"]["200"]["content"]
    schema = content["application/json"]["schema"] | {"components": description["components"]}
    Draft202012Validator(schema).validate(answer)


def test_only_one_who_may_decide_sees_the_values_of_a_held_call(proxy):
    approval = f"/admin/approvals/{hold_a_payment(proxy)}"
    for path in [approval, "/admin/approvals", "/admin/timeline?agent_id=bot&session=inbox"]:
        assert PLANTED in allowed(ask(proxy, "april", "GET", path)).text
        assert PLANTED not in allowed(ask(proxy, "vera", "GET", path)).text
    shown = ask(proxy, "vera", "GET", approval).json()
    assert (shown["params"], shown["redacted"]) == ({"iban": "[22 bytes]", "amount": 400}, True)


def test_a_change_is_recorded_under_the_name_of_its_token(proxy):
    approval = hold_a_payment(proxy)
    path = f"/admin/approvals/{approval}/approve"
    assert ask(proxy, "vera", "POST", path).status_code == 403
    assert ask(proxy, "april", "POST", path, json={"by": "ada"}).json()["decided_by"] == "april"
    allowed(proxy.admin("POST", "/admin/agents/bot/freeze", json={"by": "ada"}))
    assert ask(proxy, "april", "POST", "/admin/agents/bot/unfreeze").status_code == 403
    assert changes(proxy)[:2] == [
        ("agent.freeze", "ada (admin token)"),
        ("approval.approve", "april"),
    ]


def test_a_code_works_once_and_a_sign_in_cannot_prolong_itself(proxy):
    code, browser = sign_in(proxy, "april")
    assert ask(proxy, None, "POST", "/admin/sign-in", json={"code": code}).status_code == 401
    me = ask(proxy, None, "GET", "/admin/me", headers=browser).json()
    assert me == {"name": "april", "role": "approver"}
    assert ask(proxy, None, "POST", "/admin/sign-in-codes", headers=browser).status_code == 403
    assert changes(proxy) == [("operator.sign_in", "april")]
    allowed(ask(proxy, None, "POST", "/admin/sign-out", headers=browser))
    assert ask(proxy, None, "GET", "/admin/me", headers=browser).status_code == 401
    for secret in [code, browser["Authorization"].split()[1], key_of("april")]:
        assert secret not in proxy.log + str(proxy.audit())


def test_removing_an_operator_ends_their_sign_ins(proxy):
    _, browser = sign_in(proxy, "april")
    proxy.write_config(re.sub(".*april.*\n", "", CONFIG))
    proxy.reload()
    assert ask(proxy, None, "GET", "/stats", headers=browser).status_code == 401
    assert ask(proxy, "april", "GET", "/stats").status_code == 401


def test_the_command_prints_a_link_and_says_when_nothing_runs(proxy):
    link = proxy.cli("dashboard", "--by", "on-call").stdout.strip()
    address, code = link.split("/#code=")
    assert address == proxy.admin_url
    assert (
        ask(proxy, None, "POST", "/admin/sign-in", json={"code": code}).json()["name"] == "on-call"
    )
    assert f"{address}/" in proxy.log
    proxy.stop()
    assert "no proxy is running" in proxy.cli("dashboard").stderr


def test_another_origin_is_refused_until_it_is_listed(proxy):
    for method, path in [("GET", "/stats"), ("OPTIONS", "/stats"), ("POST", "/admin/freeze")]:
        answer = ask(proxy, "ada", method, path, headers=ELSEWHERE)
        assert answer.status_code == 403
        assert "access-control-allow-origin" not in answer.headers
    allowed(proxy.get("/tickets/1"))
    allowed(ask(proxy, "ada", "GET", "/stats", headers={"Origin": proxy.admin_url}))

    proxy.write_config(CONFIG + "  cors: [https://ops.example.com]")
    proxy.reload()
    for operator, method, status in [
        (None, "OPTIONS", 204),
        (None, "GET", 401),
        ("ada", "GET", 200),
    ]:
        answer = ask(proxy, operator, method, "/stats", headers=ELSEWHERE)
        assert answer.status_code == status
        assert answer.headers["access-control-allow-origin"] == ELSEWHERE["Origin"]
    assert ask(proxy, "ada", "GET", "/stats", headers={"Origin": "null"}).status_code == 403


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ('    bea: {token: "${ADA_KEY}", role: viewer}', "ada has this token too"),
        ("    bea: {token: t, role: owner}", "owner"),
        ('  cors: ["*"]', "expected an origin"),
    ],
)
def test_check_names_a_mistake_in_the_admin_section(chaperone, more, cause):
    done = chaperone(POLICY, CONFIG + more, start=False).cli("check")
    assert done.returncode == 1
    assert cause in done.output
