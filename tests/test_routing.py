"""Which upstream gets a call, and at which path."""

import pytest

from tests.harness import allowed, refused

CONFIG = """
upstreams:
  root: {url: "${BACKEND}/root", prefix: /}
  crm: {url: "${BACKEND}/v2/"}
  reports: {url: "${BACKEND}/reports", prefix: /crm/reports}
  billing: {url: "${BACKEND}/billing", host: billing.example}
"""
POLICY = """
operations:
  root.any: {match: "GET /{*rest}"}
  crm.index: {match: GET /}
  crm.any: {match: "GET /{*rest}"}
  reports.any: {match: "GET /{*rest}"}
  billing.any: {match: "GET /{*rest}"}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["*"]}
  sales: {keys: ["${SALES_KEY}"], allow: ["crm.*"]}
"""


@pytest.fixture
def proxy(chaperone):
    return chaperone(POLICY, CONFIG)


def test_the_longest_prefix_wins_and_is_stripped(proxy, backend):
    for sent, arrives in [
        ("/notes?a=1", "/root/notes?a=1"),
        ("/crm/contacts/7?a=1", "/v2/contacts/7?a=1"),
        ("/crm/", "/v2/"),
        ("/crm/reports/q1", "/reports/q1"),
        ("/crmx/contacts", "/root/crmx/contacts"),
    ]:
        allowed(proxy.get(sent))
        assert backend.last.target == arrives


def test_a_host_picks_its_upstream_in_any_case_and_on_any_port(proxy, backend):
    for host in ["billing.example", "Billing.Example:8002"]:
        allowed(proxy.get("/crm/invoices", headers={"Host": host}))
        assert backend.last.target == "/billing/crm/invoices"
        assert backend.last.header("host") == f"127.0.0.1:{backend.port}"


def test_a_grant_holds_for_its_own_upstream_only(proxy):
    allowed(proxy.get("/crm/contacts", agent="sales"))
    refused(proxy.get("/crm/reports/q1", agent="sales"), 403, "agent_identity")


def test_a_path_under_no_upstream_is_refused(chaperone):
    policy = 'agents: {bot: {keys: ["${BOT_KEY}"], allow: ["*"]}}'
    proxy = chaperone(policy, 'upstreams: {crm: {url: "${BACKEND}"}}')
    refused(proxy.get("/elsewhere"), 403, "schema_validation")


def test_a_head_does_not_reach_a_guarded_get_through_a_wider_route(chaperone, backend):
    proxy = chaperone("""
    operations:
      api.any: {match: "* /{*rest}"}
      api.export: {match: GET /export, guards: {rows: {max: 5}}}
    agents:
      bot: {keys: ["${BOT_KEY}"], allow: ["api.*"]}
    """)
    assert proxy.request("HEAD", "/export?rows=99").status_code == 403
    assert not backend.requests
    allowed(proxy.request("HEAD", "/other"))
