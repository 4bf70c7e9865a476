"""The policy of these tests, and what they ask of a proxy."""

import gzip
import json
from pathlib import Path

from tests.harness import allowed, refused, wait_until

FIXTURES = Path(__file__).parent / "fixtures"
POLICY = """
operations:
  api.ticket: {match: GET /ticket}
  api.note: {match: POST /notes}
  api.export: {match: POST /exports, rate: 1/1h}
  api.order: {match: POST /orders, price: 1}
  api.refund: {match: POST /refunds, approval: {when: params.amount > 1000}}
  api.pay: {match: POST /payments, origins: {iban: [user]}}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"], budget: {per_user: {usd: 1/1h}}}
  other: {keys: ["${OTHER_KEY}"], allow: ["api.*"]}
"""
IBAN = "GB33BUKB20201555555555"
TENANT = "tenants: {acme: acme/proxy.yaml}\n"


def tenant_files(more=""):
    config = "tenant_of: ../proxy.yaml\npolicies: policy.yaml\n"
    config += 'upstreams: {api: {url: "${BACKEND}", prefix: /}}\n'
    policy = POLICY.replace("BOT_KEY", "ACME_KEY").replace("OTHER_KEY", "ACME_OTHER_KEY")
    return {"acme/proxy.yaml": config + more, "acme/policy.yaml": policy}


def admin(proxy, method, path, tenant=None, **rest):
    if not tenant:
        return allowed(proxy.admin(method, path, **rest)).json()
    token = (proxy.data / "tenants" / tenant / "admin.token").read_text().strip()
    url, headers = f"{proxy.admin_url}/tenants/{tenant}{path}", {"Authorization": f"Bearer {token}"}
    return allowed(proxy.http.request(method, url, headers=headers, **rest)).json()


def run(proxy, *arguments):
    done = proxy.cli(*map(str, arguments))
    assert done.returncode == 0, done.output
    return done.stdout


def call(proxy, count):
    for _ in range(count):
        allowed(proxy.post("/notes", json={"n": 1}))


def hold(proxy, **rest):
    response = proxy.post("/refunds", json={"amount": 5000}, **rest)
    return refused(response, 403, "approval")["approval"]["id"]


def session_of(proxy, user, tenant=None):
    asked = {"agent_id": "bot", "session": f"of-{user}"[:6], "user": user}
    return admin(proxy, "POST", "/admin/sessions", tenant, json=asked)["token"]


def status(proxy, sink, tenant=None):
    sinks = admin(proxy, "GET", "/admin/sinks", tenant)["sinks"]
    return next(status for status in sinks if status["sink"] == sink)


def caught_up(proxy, sink, tenant=None):
    def is_there():
        now = status(proxy, sink, tenant)
        return now["lag"] == 0 and now["delivered_seq"] and not now["error"]

    wait_until(is_there, f"{sink} to catch up")


def failure(proxy, sink):
    return wait_until(lambda: status(proxy, sink)["error"], f"{sink} to fail")


def exported(proxy):
    return [json.loads(line) for line in run(proxy, "audit", "export").split("\n")[:-1]]


def archived(folder):
    text = b"".join(gzip.decompress(path.read_bytes()) for path in sorted(folder.glob("*.gz")))
    return [json.loads(line) for line in text.splitlines()]
