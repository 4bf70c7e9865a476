"""Tenants of one process, with the same names inside, can neither read nor use each other."""

import json
import re
import signal
from dataclasses import dataclass

import httpx
import pytest
from websockets.sync.client import connect

from tests.harness import Proxy, Reply, allowed, key_of, refused, wait_until
from tests.harness.waiting import PATIENCE

MAIN = "tenants: {acme: acme/proxy.yaml, blue: blue/proxy.yaml}"
CONFIG = """\
tenant_of: ../proxy.yaml
policies: policy.yaml
admin: {operators: {olga: {token: "${NAME_OLGA_KEY}", role: admin}}}
upstreams:
  api: {url: "${BACKEND}", prefix: /, credential: {header: X-Secret, value: secret-of-name}}
"""
POLICY = """\
operations:
  api.ticket: {match: "GET /tickets/{id}"}
  api.export: {match: POST /exports, rate: 1/1h}
  api.order: {match: POST /orders, price: 1}
  api.pay: {match: POST /payments, origins: {iban: [user]}}
agents:
  bot: {keys: ["${NAME_BOT_KEY}"], allow: ["api.*"], budget: {usd: 1/1h}}
"""
PAYMENT = {"iban": "GB33BUKB20201555555555"}
WITHOUT_TOKEN = {"/health", "/admin/sign-in"}


def files_of(name):
    def own(text):
        return text.replace("NAME", name.upper()).replace("of-name", f"of-{name}")

    return {f"{name}/proxy.yaml": own(CONFIG), f"{name}/policy.yaml": own(POLICY)}


@dataclass
class Tenant:
    proxy: Proxy
    name: str

    @property
    def key(self):
        return key_of(f"{self.name}-bot")

    @property
    def token(self):
        return key_of(f"{self.name}-olga")

    def call(self, method, path, key=None, **rest):
        return self.proxy.request(
            method, f"/tenants/{self.name}{path}", key=key or self.key, **rest
        )

    def admin(self, method, path, token=None, **rest):
        url = f"{self.proxy.admin_url}/tenants/{self.name}{path}"
        # A route that leaves a body unread closes its connection, perhaps under the next request.
        headers = {"Authorization": f"Bearer {token or self.token}", "Connection": "close"}
        return self.proxy.http.request(method, url, headers=headers, **rest)

    def read(self, path):
        return allowed(self.admin("GET", path)).json()

    def hold_a_payment(self, session):
        allowed(self.call("GET", "/tickets/1", session=session))
        held = self.call("POST", "/payments", json=PAYMENT, session=session)
        return refused(held, 403, "taint_tracking")["approval"]


@pytest.fixture
def start(chaperone, backend):
    backend.on("/tickets/1", Reply(json={"text": f"Pay {PAYMENT['iban']}"}))

    def make(config=MAIN, start=True, **changed):
        files = files_of("acme") | files_of("blue") | changed
        return chaperone(POLICY.replace("NAME_", ""), config, files=files, start=start)

    return make


def tenants(proxy):
    return Tenant(proxy, "acme"), Tenant(proxy, "blue")


def test_each_has_its_own_credentials_limits_and_sessions(start, backend, store):
    proxy = start()
    acme, blue = tenants(proxy)
    for tenant in (acme, blue):
        allowed(tenant.call("POST", "/exports?to=a%20b"))
        assert backend.last.target == "/exports?to=a%20b"
        assert backend.last.header("x-secret") == f"secret-of-{tenant.name}"
        refused(tenant.call("POST", "/exports"), 429, "rate_limiting")
        allowed(tenant.call("POST", "/orders"))
        refused(tenant.call("POST", "/orders"), 429, "budget")
    allowed(proxy.post("/exports"))
    assert backend.last.header("x-secret") is None

    approval = acme.hold_a_payment("inbox")
    assert proxy.get(approval["url"], key=acme.key).json()["status"] == "pending"
    allowed(blue.call("POST", "/payments", json=PAYMENT, session="inbox"))

    allowed(acme.admin("POST", "/admin/freeze"))
    refused(acme.call("GET", "/tickets/1"), 403, "agent_identity")
    allowed(blue.call("GET", "/tickets/1"))
    allowed(proxy.get("/tickets/1"))


def test_no_route_lets_one_read_or_use_another(start, backend, store):
    archiving = {
        f"{name}/proxy.yaml": files_of(name)[f"{name}/proxy.yaml"] + "sinks: {folder: ../archive}"
        for name in ("acme", "blue")
    }
    proxy = start(**archiving)
    acme, blue = tenants(proxy)
    approval = acme.hold_a_payment("acme-session")
    issued = allowed(acme.admin("POST", "/admin/agents/bot/keys")).json()
    user = allowed(acme.admin("POST", "/admin/users", json={"name": "acme-user"})).json()
    allowed(acme.admin("PUT", "/admin/vault/acme-vault", json={"value": "acme-value"}))
    access = acme.call("POST", "/gateway/access", json={"operation": "api.ticket"}).json()["token"]
    signed = allowed(acme.admin("POST", "/admin/sessions", json={"agent_id": "bot"})).json()
    code = allowed(acme.admin("POST", "/admin/sign-in-codes")).json()["code"]
    signer = acme.read("/admin/signing-keys")["keys"][0]["kid"]
    version = acme.read("/stats")["policy_version"]
    allowed(acme.admin("GET", f"/admin/policy/versions/{version}"))
    for_ann = {"agent_id": "bot", "user": "acme-ann"}
    of_ann = allowed(acme.admin("POST", "/admin/sessions", json=for_ann)).json()["token"]
    acme.hold_a_payment(of_ann)
    ids = [approval["id"], issued["key_id"], user["user_id"], version, "acme-vault"]
    lists = ["keys", "users", "vault", "approvals", "signing-keys", "policy/versions"]
    before = [acme.read(f"/admin/{name}") for name in lists]
    sent = len(backend.requests)

    for key in (acme.key, issued["key"], user["api_key"], access):
        for base in ("/tenants/blue", ""):
            for path in ("/tickets/1", f"/gateway/approvals/{approval['id']}"):
                refused(proxy.get(base + path, key=key), 401, "agent_identity")
            for route in ("secure", "access", "introspect", "revoke"):
                refused(proxy.post(f"{base}/gateway/{route}", key=key), 401, "agent_identity")
    assert blue.call("GET", f"/gateway/approvals/{approval['id']}").status_code == 404
    assert blue.call("POST", "/gateway/introspect", json={"token": access}).json() == {
        "active": False
    }
    blue.call("POST", "/gateway/revoke", json={"token": access})
    assert signer not in blue.call("GET", "/gateway/jwks.json").text
    assert blue.call("GET", "/tickets/1", session=signed["token"]).status_code in (401, 403)
    climbing = proxy.raw("GET /tenants/blue/../acme/tickets/1", agent="blue-bot")
    assert climbing.status_code == 400
    assert len(backend.requests) == sent

    paths = acme.read("/admin/openapi.json")["paths"]
    routes = [(method.upper(), path) for path, item in paths.items() for method in item]
    routes = [route for route in routes if route[0] != "PARAMETERS"]
    assert {"/admin/erase", "/admin/nodes", "/admin/policy/versions/{id}/rollback"} < set(paths)
    # Reads go first, as blue's own records would later quote the ids that it sent.
    routes.sort(key=lambda route: (route[0] != "GET", "{" in route[1]))
    marks = [*ids, "acme-session", "acme-user", "acme-ann", signer, PAYMENT["iban"]]
    marks.append(acme.read("/admin/sinks")["log"])
    bodies = [None, {"token": access}, {"code": code}, {"user": "acme-ann"}]
    for method, template in routes:
        for id_ in [*ids, "bot", "1"] if "{" in template else [""]:
            path = re.sub(r"\{\w+\}", id_, template)
            if template not in WITHOUT_TOKEN:
                for token in (blue.token, proxy.admin_token, acme.key):
                    assert acme.admin(method, path, token).status_code == 401, (method, path)
            for body in bodies if method != "GET" and not id_ else [None]:
                answer = blue.admin(method, path, json=body)
                seen = [mark for mark in marks if mark in answer.text and mark not in str(body)]
                assert all(mark in id_ for mark in seen), (method, path)
                if id_ in ids[:4] and (method == "GET" or "versions" in path):
                    assert answer.status_code != 200, path

    assert [acme.read(f"/admin/{name}") for name in lists] == before
    for key in (acme.key, issued["key"], access):
        allowed(acme.call("GET", "/tickets/1", key=key))
    allowed(acme.admin("POST", "/admin/sign-in", json={"code": code}))


def test_each_has_its_own_figures_and_log_and_commands(start, store):
    proxy = start()
    acme, blue = tenants(proxy)
    acme.hold_a_payment("inbox")
    assert [tenant.read("/stats")["total_requests"] for tenant in (acme, blue)] == [2, 0]
    assert "api.pay" in acme.admin("GET", "/metrics").text
    assert "api.pay" not in blue.admin("GET", "/metrics").text
    assert "api.pay" not in proxy.admin("GET", "/metrics").text
    assert {event["tenant"] for event in acme.read("/events")["events"]} == {"acme"}
    url = proxy.admin_url.replace("http", "ws") + "/tenants/blue/ws/events"
    with connect(url, additional_headers=proxy.headers(key=blue.token), proxy=None) as live:
        assert json.loads(live.recv(PATIENCE))["events"] == []
        allowed(acme.call("GET", "/tickets/2"))
        allowed(blue.call("GET", "/tickets/2"))
        assert json.loads(live.recv(PATIENCE))["tenant"] == "blue"

    key = proxy.cli("-c", "acme/proxy.yaml", "key", "issue", "bot").stdout.strip()
    allowed(acme.call("GET", "/tickets/1", key=key))
    link = proxy.cli("-c", "acme/proxy.yaml", "dashboard").stdout
    assert link.startswith(f"{proxy.admin_url}/tenants/acme/#code=")
    page = httpx.get(f"{proxy.admin_url}/tenants/acme", follow_redirects=True, trust_env=False)
    assert page.url.path == "/tenants/acme/"
    assert "dashboard/main.js" in page.text

    assert proxy.stop() == 0
    assert proxy.cli("-c", "acme/proxy.yaml", "audit", "verify").returncode == 0
    assert proxy.cli("-c", "blue/proxy.yaml", "freeze", "bot").returncode == 0
    proxy.start()
    allowed(acme.call("GET", "/tickets/1", key=key))
    refused(blue.call("GET", "/tickets/1"), 403, "agent_identity")


def test_tenants_come_and_go_and_reload_apart(start):
    proxy = start("tenants: {acme: acme/proxy.yaml}")
    acme, blue = tenants(proxy)
    refused(blue.call("POST", "/exports"), 401, "agent_identity")
    proxy.write_config(MAIN)
    proxy.reload()
    allowed(blue.call("POST", "/exports"))

    proxy.write("blue/policy.yaml", "agents: [")
    wait_until(lambda: blue.read("/health")["reload_failed"], "blue's reload to fail")
    proxy.write("acme/policy.yaml", files_of("acme")["acme/policy.yaml"].replace('"api.*"', ""))
    proxy.process.send_signal(signal.SIGHUP)
    wait_until(lambda: acme.call("GET", "/tickets/1").status_code == 403, "acme's reload")
    assert not acme.read("/health")["reload_failed"]
    proxy.reload()

    proxy.write_config("")
    proxy.reload()
    refused(blue.call("GET", "/tickets/1"), 401, "agent_identity")
    assert blue.admin("GET", "/stats").status_code == 401
    proxy.write_config(MAIN)
    proxy.reload()
    refused(blue.call("POST", "/exports"), 429, "rate_limiting")


BLUE = files_of("blue")["blue/proxy.yaml"]


@pytest.mark.parametrize(
    ("config", "changed", "cause"),
    [
        ("tenants: {Acme: acme/proxy.yaml}", {}, "lower-case letters"),
        ("tenants: {acme: gone.yaml}", {}, "gone.yaml"),
        ("tenants: {a: acme/proxy.yaml, b: acme/proxy.yaml}", {}, "for two tenants"),
        (MAIN, {"blue/proxy.yaml": BLUE + "redis: redis://db"}, "`redis` is the same for all"),
        (MAIN, {"blue/proxy.yaml": BLUE.split("\n", 1)[1]}, "needs a `tenant_of`"),
        (MAIN, {"blue/proxy.yaml": BLUE.replace("BLUE", "ACME")}, "another tenant's too"),
        (MAIN, {"blue/policy.yaml": POLICY.replace("NAME_", "")}, "another tenant's too"),
    ],
)
def test_check_names_what_would_mix_tenants(start, config, changed, cause):
    done = start(config, start=False, **changed).cli("check")
    assert done.returncode == 1
    assert cause in done.output


def test_a_tenants_file_is_not_served_alone(start):
    done = start(start=False).cli("run", "-c", "acme/proxy.yaml")
    assert done.returncode == 1
    assert "serves it" in done.output


def test_with_one_tenant_nobody_meets_the_word(chaperone):
    proxy = chaperone(POLICY.replace("NAME_", ""))
    answers = [proxy.get("/tickets/1"), proxy.get("/nothing")]
    answers += [proxy.admin("GET", path) for path in ("/stats", "/events", "/metrics", "/admin/me")]
    texts = [answer.text for answer in answers] + [proxy.log, str(proxy.audit())]
    texts += [proxy.cli(*command).output for command in (["--help"], ["check"])]
    assert not [text for text in texts if "tenant" in text.replace(str(proxy.folder), "").lower()]
