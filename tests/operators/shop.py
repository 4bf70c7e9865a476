"""A small shop, with an operator in each role and a ticket that plants an account."""

from tests.harness import allowed, refused

PLANTED = "GB33BUKB20201555555555"
CONFIG = """
admin:
  listen: 127.0.0.1:0
  operators:
    vera: {token: "${VERA_KEY}", role: viewer}
    april: {token: "${APRIL_KEY}", role: approver}
    ada: {token: "${ADA_KEY}", role: admin}
"""
POLICY = """\
operations:
  api.ticket: {match: "GET /tickets/{id}", guards: {id: {max: 100}}}
  api.note: {match: POST /notes, approval: {}, free_text: [text]}
  api.export: {match: POST /exports, rate: 1/1h, price: 0.25}
  api.pay:
    match: POST /payments
    guards:
      amount: {max: 500}
    origins: {iban: [user, backend]}
roles:
  reader: {allow: [api.ticket]}
  payer: {allow: [api.ticket, api.pay]}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"], budget: {usd: 1/1h}}
  intern: {keys: ["${INTERN_KEY}"], roles: [reader]}
"""
PAYMENT = {"iban": PLANTED, "amount": 400}


def hold_a_payment(proxy, **who):
    """In the session `inbox`, reads the ticket and obeys it. Gives the approval's id."""
    allowed(proxy.get("/tickets/8", session="inbox", **who))
    held = proxy.post("/payments", json=PAYMENT, session="inbox", **who)
    return refused(held, 403, "taint_tracking")["approval"]["id"]


def ask(proxy, operator, method, path, **rest):
    headers = {**proxy.headers(operator), **rest.pop("headers", {})}
    return proxy.http.request(method, proxy.admin_url + path, headers=headers, **rest)


def read(proxy, path, **query):
    return allowed(proxy.admin("GET", path, params=query)).json()
