"""GET /metrics, and the files that read it."""

import json
import re
import subprocess
import sys

import pytest

from tests.harness import ROOT, Connection, Reply, allowed
from tests.harness.backend import reset
from tests.monitoring.receivers import Scrape, wait_for_metric
from tests.monitoring.sample import INJECTION, POLICY, UPSTREAMS, chat

FILES = ROOT / "deploy/monitoring"
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")


@pytest.fixture
def proxy(chaperone):
    return chaperone(POLICY, UPSTREAMS + "limits: {memory: 1GiB}")


def promtool(*arguments):
    done = subprocess.run(["promtool", *arguments], cwd=FILES, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_metrics_need_the_admin_token(proxy):
    for headers in [{}, proxy.headers("bot")]:
        assert proxy.http.get(proxy.admin_url + "/metrics", headers=headers).status_code == 401


def test_decisions_are_counted_by_agent_and_operation_and_never_by_path(proxy):
    for path in ["/tickets/1", "/tickets/2", "/tickets/101", "/a-raw-path"]:
        proxy.get(path)
    proxy.get("/tickets/1", key="wrong", headers={"X-Agent-ID": "a-claimed-name"})
    scrape = Scrape(proxy)
    counted = {
        tuple(sample.labels[name] for name in ("agent_id", "endpoint", "decision")): sample.value
        for sample in scrape.series("gateway_requests_total")
        if sample.value
    }
    assert counted == {
        ("bot", "api.ticket", "allowed"): 2,
        ("bot", "api.ticket", "blocked"): 1,
        ("bot", "unknown", "blocked"): 1,
        ("unknown", "unknown", "blocked"): 1,
    }
    assert scrape("gateway_auth_failures_total") == 1
    assert scrape("gateway_blocks_total", control="parameter_guards") == 1


def test_a_control_is_timed_for_the_calls_that_reach_it(proxy):
    proxy.get("/tickets/1")
    proxy.get("/tickets/101")
    scrape = Scrape(proxy)
    for control, count in {"parameter_guards": 2, "rate_limiting": 1, "total": 2}.items():
        assert scrape("gateway_request_duration_seconds_count", control=control) == count
    sums = "gateway_request_duration_seconds_sum"
    assert scrape(sums, control="total") == pytest.approx(scrape(sums) / 2)


def test_names_that_an_agent_makes_up_cannot_grow_the_metrics(proxy, backend):
    names = [f"tool_{number}" for number in range(80)]
    for start in range(0, len(names), 10):
        allowed(chat(proxy, backend, names[start : start + 10]))
    scrape = Scrape(proxy)
    assert len(scrape.series("gateway_requests_total", decision="allowed")) == 1 + 50 + 1
    assert scrape("gateway_requests_total", endpoint="other") == 30


def test_tokens_and_cost_are_counted_by_agent(proxy, backend):
    allowed(chat(proxy, backend))
    scrape = Scrape(proxy)
    assert scrape("gateway_tokens_total", agent_id="bot") == 1500
    assert scrape("gateway_cost_usd_total", agent_id="bot") == 0.002


def test_each_step_of_an_approval_is_counted_once(proxy):
    held = [proxy.post("/refunds", json={"n": n}).json()["approval"]["id"] for n in (1, 1, 2)]
    proxy.admin("POST", f"/admin/approvals/{held[0]}/approve")
    proxy.admin("POST", f"/admin/approvals/{held[2]}/deny")
    allowed(proxy.post("/refunds", json={"n": 1}))
    counted = {s.labels["status"]: s.value for s in Scrape(proxy).series("gateway_approvals_total")}
    assert counted == {"raised": 2, "approved": 1, "denied": 1, "used": 1}


def test_an_upstreams_errors_are_counted_by_kind_and_a_404_is_none(proxy, backend):
    for ticket, answer in enumerate([Reply(404), Reply(503), reset]):
        backend.on(f"/tickets/{ticket}", answer)
        proxy.get(f"/tickets/{ticket}")
    wait_for_metric(proxy, "gateway_upstream_duration_seconds_count", 3, upstream="api")
    errors = Scrape(proxy).series("gateway_upstream_errors_total", upstream="api")
    assert {s.labels["kind"]: s.value for s in errors} == {"5xx": 1, "broken": 1}


def test_a_store_that_is_down_shows(redis, proxy):
    redis.stop()
    assert proxy.post("/refunds", json={}).status_code == 503
    assert Scrape(proxy)("gateway_store_errors_total") >= 1


def test_findings_are_counted_by_type_from_zero(proxy, backend):
    [before] = Scrape(proxy).series("gateway_findings_total", type="PROMPT_INJECTION")
    assert before.value == 0
    chat(proxy, backend, text=INJECTION)
    wait_for_metric(proxy, "gateway_findings_total", 1, type="PROMPT_INJECTION")


def test_open_websockets_are_counted(proxy):
    with Connection.to(proxy.admin_url.removeprefix("http://")) as connection:
        headers = {
            "Host": "localhost",
            "Authorization": f"Bearer {proxy.admin_token}",
            "Connection": "Upgrade",
            "Upgrade": "websocket",
            "Sec-WebSocket-Version": "13",
            "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
        }
        connection.send_head("GET /ws/events HTTP/1.1", headers.items())
        wait_for_metric(proxy, "gateway_websocket_connections", 1)
    wait_for_metric(proxy, "gateway_websocket_connections", 0)


@on_linux
def test_memory_is_in_bytes_and_has_its_limit(proxy):
    scrape = Scrape(proxy)
    assert 2**20 < scrape("process_resident_memory_bytes") < scrape("gateway_memory_limit_bytes")
    assert scrape("gateway_memory_limit_bytes") <= 2**30


def dashboard_queries():
    panels = json.loads((FILES / "grafana.json").read_text())["panels"]
    return [target["expr"] for panel in panels for target in panel.get("targets", [])]


def test_prometheus_takes_the_config_and_its_rules_fire_as_they_should():
    promtool("check", "config", "--syntax-only", "prometheus.yml")
    promtool("check", "rules", "rules.yml")
    promtool("test", "rules", "rules.test.yml")


def test_every_query_of_the_dashboard_is_valid(tmp_path):
    rules = [
        {"record": f"query_{number}", "expr": re.sub(r"\$__\w+", "5m", query)}
        for number, query in enumerate(dashboard_queries())
    ]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    promtool("check", "rules", tmp_path / "rules.yml")


GRAFANA_TYPES = """
import type { Dashboard } from "%s";
// In JSON, a member of an enum is written as its value.
type Written<T> = T extends string ? `${T}`
  : T extends object ? { [K in keyof T]: Written<T[K]> } : T;
export const dashboard: Written<Dashboard> = %s;
"""


def test_the_dashboard_fits_grafanas_schema(tmp_path):
    def complaints(dashboard):
        schema = ROOT / "node_modules/@grafana/schema/dist/types/raw/dashboard/x/types.gen"
        (tmp_path / "check.ts").write_text(GRAFANA_TYPES % (schema, dashboard))
        options = ["--noEmit", "--strict", "--skipLibCheck", "--lib", "es2020"]
        command = [ROOT / "node_modules/.bin/tsc", *options, "check.ts"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    written = (FILES / "grafana.json").read_text()
    misspelt = written.replace('"mode": "fixed"', '"mode": "flat"', 1)
    (complaint,) = re.findall(r"error TS.*", complaints(misspelt).stdout)
    assert "flat" in complaint


@on_linux
def test_every_metric_and_label_that_the_files_name_is_served(chaperone, backend, webhook):
    rules = "{sign_in_spike: {above: 0}}"
    alerts = f"alerts: {{channels: {{hook: {{{webhook.config}}}}}, rules: {rules}}}"
    proxy = chaperone(POLICY, f"{UPSTREAMS}limits: {{memory: 1GiB}}\n{alerts}")
    backend.default = Reply(500)
    proxy.get("/tickets/1")
    proxy.get("/tickets/1", key="wrong")
    chat(proxy, backend)
    webhook.wait_for(1)
    scrape = Scrape(proxy)

    text = "\n".join([*dashboard_queries(), (FILES / "rules.yml").read_text()])
    selectors = re.findall(r"\b((?:gateway|process)_\w+)(\{.*?\})?", text)
    assert len(selectors) > 40
    for name, labels in selectors:
        assert scrape.series(name, **dict(re.findall(r'(\w+)="(\w+)"', labels))), name + labels
    for labels, name in re.findall(r"by \(([\w, ]+)\) \(\s*\w+\((\w+)", text):
        assert set(labels.split(", ")) - {"instance"} <= scrape.series(name)[0].labels.keys()

    manual = (ROOT / "docs/telemetry.md").read_text()
    served = {re.sub("_(bucket|count|sum)$", "", sample.name) for sample in scrape.samples}
    assert served == set(re.findall(r"`((?:gateway|process)_\w+)`", manual))
