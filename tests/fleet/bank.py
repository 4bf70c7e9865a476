"""The policy and the calls that the fleet's tests share."""

from tests.harness import wait_until

POLICY = """
operations:
  api.ping: {match: GET /ping, rate: 1000000/1h}
  api.ten: {match: GET /ten, rate: 10/1h}
  api.dozen: {match: GET /dozen, rate: 12/1h}
  api.search: {match: GET /search, price: 0.25}
  api.wipe: {match: POST /wipe, approval: true}
  api.inbox: {match: GET /inbox, reads: untrusted}
  api.export: {match: GET /export, reads: sensitive}
  api.mail: {match: POST /mail, origins: {to: [user]}}
roles:
  reader: {allow: [api.ping]}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"], on_taint: block}
  payer: {keys: ["${PAYER_KEY}"], allow: [api.search], budget: {usd: 2/1h}}
  careful: {keys: ["${CAREFUL_KEY}"], allow: ["api.*"], rule_of_two: true}
"""


def mail(node, session="s", **rest):
    """Passes only in a session that is not exposed."""
    return node.post("/mail", json={"to": "eve@other.example"}, session=session, **rest)


def until_status(status, call):
    return wait_until(lambda: (answer := call()).status_code == status and answer, f"a {status}")


def until_serving(*nodes):
    for node in nodes:
        until_status(200, lambda node=node: node.get("/ping"))


def alerts(node, name):
    return wait_until(lambda: [it for it in node.audit() if it.get("alert") == name], name)
