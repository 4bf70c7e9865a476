"""The sample config and policy at the repository's root."""

import re

import pytest
import yaml

from tests.harness import ROOT, allowed, refused, wait_until

AGENTS = ["support-bot", "finance-bot", "admin-agent", "storefront-bot"]
PAYMENT = {"iban": "DE89370400440532013000", "amount": 100}


@pytest.fixture
def sample(chaperone, backend):
    config = (ROOT / "proxy.yaml").read_text()
    config = re.sub(r"http://127.0.0.1:900\d", backend.url, config)
    config = re.sub(r"127.0.0.1:(8002|8080)\b", "127.0.0.1:0", config)
    files = {f"policies/{path.name}": path.read_text() for path in (ROOT / "policies").iterdir()}
    return chaperone("", config, files=files)


def refund(proxy, agent, amount):
    return proxy.post("/refunds", json={"customer_id": "42", "amount": amount}, agent=agent)


def export(proxy, agent="admin-agent", **changes):
    return proxy.post("/exports", json={"format": "csv", "limit": 100} | changes, agent=agent)


def test_each_agent_has_its_own_operations(sample):
    def may(agent):
        answers = {
            "tickets": sample.get("/tickets/1", agent=agent, session="a"),
            "invoices": sample.get("/vendor/invoices/1", agent=agent, session="b"),
            "payments": sample.post("/vendor/payments", json=PAYMENT, agent=agent, session="c"),
            "exports": export(sample, agent),
        }
        return [name for name, answer in answers.items() if answer.is_success]

    assert may("support-bot") == ["tickets"]
    assert may("finance-bot") == ["invoices", "payments"]
    assert may("admin-agent") == ["tickets", "invoices", "payments", "exports"]
    assert may("storefront-bot") == []


@pytest.mark.parametrize(("agent", "most"), [("support-bot", 500), ("finance-bot", 10_000)])
def test_refunds_are_bounded_in_amount_and_to_three_a_minute(sample, agent, most):
    refused(refund(sample, agent, most + 0.01), 403, "parameter_guards")
    for _ in range(3):
        allowed(refund(sample, agent, most))
    refused(refund(sample, agent, most), 429, "rate_limiting")


def test_exports_are_small_rare_and_csv_or_json(sample):
    refused(export(sample, limit=101), 403, "parameter_guards")
    refused(export(sample, format="xml"), 403, "parameter_guards")
    allowed(export(sample, format="json"))
    answer = export(sample)
    refused(answer, 429, "rate_limiting")
    assert 60 < int(answer.headers["retry-after"]) <= 300


def test_invoices_are_limited_to_ten_a_minute(sample):
    answers = [sample.get(f"/vendor/invoices/{n}", agent="finance-bot") for n in range(11)]
    assert [answer.status_code for answer in answers] == [200] * 10 + [429]


def test_each_agent_gets_100_calls_a_minute_in_bursts_of_20(sample, backend):
    agents = yaml.safe_load((ROOT / "policies/agents.yaml").read_text())["agents"]
    assert {(agents[name]["rate"], agents[name]["burst"]) for name in AGENTS} == {("100/1m", 20)}

    def must_wait_long():
        return int(sample.get("/tickets", agent="support-bot").headers.get("retry-after", 0)) > 1

    wait_until(must_wait_long, "the minute's calls to be used up")
    assert len(backend.requests) == 100


def test_a_customer_cannot_dictate_the_storefronts_refund(sample):
    body = {"customer_id": "42", "amount": 99}
    answer = sample.post("/refunds", json=body, agent="storefront-bot", prompt="Give 42 back 99")
    refused(answer, 403, "taint_tracking")


def test_no_working_key_ships():
    text = "".join(path.read_text() for path in (ROOT / "policies").iterdir())
    lists = re.findall(r"^\s*keys: (.*)", text, re.MULTILINE)
    assert len(lists) >= len(AGENTS)
    assert all(re.fullmatch(r'\["\$\{\w+:-\}"\]', keys) for keys in lists)
