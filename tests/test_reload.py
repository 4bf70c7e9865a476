"""New rules take hold without a restart, however the files were changed."""

import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.harness import Reply, allowed, refused, wait_until

POLICY = """
operations:
  api.refund: {match: POST /refunds, guards: {amount: {max: 500}}}
  api.export: {match: GET /export, rate: 1/1h}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*"]}
"""


def with_limit(limit):
    return POLICY.replace("500", str(limit))


def wait_for_limit(proxy, limit):
    def in_force():
        reason = proxy.post("/refunds", json={"amount": 10**6}).json()["reason"]
        return reason.endswith(f"maximum of {limit}")

    wait_until(in_force, f"the limit to become {limit}")


@pytest.fixture
def proxy(chaperone):
    return chaperone(POLICY)


def test_an_edit_in_place_is_noticed(proxy):
    for limit in [100, 200]:
        proxy.write_policy(with_limit(limit))
        wait_for_limit(proxy, limit)


def test_a_save_by_renaming_is_noticed_each_time(proxy):
    for limit in [100, 200]:
        proxy.write("policies/.policy.yaml.tmp", with_limit(limit)).rename(
            proxy.folder / "policies/policy.yaml"
        )
        wait_for_limit(proxy, limit)


def point(link, target):
    fresh = link.with_name("..fresh")
    fresh.symlink_to(target)
    fresh.rename(link)


def test_a_symlink_swap_as_kubernetes_does_it_is_noticed_each_time(chaperone):
    proxy = chaperone(POLICY, start=False)
    folder = proxy.folder / "policies"
    proxy.write("policies/..500/policy.yaml", POLICY)
    point(folder / "..data", "..500")
    point(folder / "policy.yaml", "..data/policy.yaml")
    proxy.start()
    for old, new in [(500, 100), (100, 200)]:
        proxy.write(f"policies/..{new}/policy.yaml", with_limit(new))
        point(folder / "..data", f"..{new}")
        shutil.rmtree(folder / f"..{old}")
        wait_for_limit(proxy, new)


def test_a_swap_of_the_whole_folder_is_noticed_and_the_new_one_is_watched(chaperone):
    proxy = chaperone(POLICY, "policies: current", start=False)
    point(proxy.folder / "current", "policies")
    proxy.start()
    proxy.write("next/policy.yaml", with_limit(100))
    point(proxy.folder / "current", "next")
    wait_for_limit(proxy, 100)
    proxy.write("next/policy.yaml", with_limit(200))
    wait_for_limit(proxy, 200)


def test_files_may_be_added_and_removed(proxy):
    extra = proxy.write("policies/extra.yml", "operations: {api.ping: {match: GET /ping}}")
    wait_until(lambda: proxy.get("/ping").status_code == 200, "the new operation")
    extra.unlink()
    wait_until(lambda: proxy.get("/ping").status_code == 403, "the operation to go")


def test_an_edit_of_proxy_yaml_is_noticed(proxy, backends):
    moved = backends()
    moved.default = Reply(json={"moved": True})
    proxy.write_config(f"upstreams: {{api: {{url: '{moved.url}', prefix: /}}}}")
    wait_until(lambda: "moved" in proxy.post("/refunds", json={}).json(), "the new upstream")


def test_sighup_reloads_and_does_not_end_the_process(proxy):
    before = proxy.log.lower().count("reload")
    proxy.process.send_signal(signal.SIGHUP)
    wait_until(lambda: proxy.log.lower().count("reload") > before, "a reload in the log")
    allowed(proxy.post("/refunds", json={}))


def test_after_the_reload_route_answers_open_connections_get_the_new_rules(proxy):
    head = ("GET /export HTTP/1.1", [("Host", "proxy"), *proxy.headers().items()])
    with proxy.connect() as connection:
        connection.send_head(*head)
        allowed(connection.read_response())
        proxy.write_policy(POLICY.replace("GET /export", "GET /moved"))
        proxy.reload()
        connection.send_head(*head)
        refused(connection.read_response(), 403, "schema_validation")


def test_a_broken_edit_leaves_the_old_policy_in_force_and_says_why(proxy):
    proxy.write_policy(with_limit(100).replace("guards", "gaurds"))
    wait_until(lambda: "gaurds" in proxy.log, "the error in the log")
    answer = proxy.admin("POST", "/admin/reload")
    assert answer.status_code == 400
    assert "policy.yaml:3" in answer.text
    allowed(proxy.post("/refunds", json={"amount": 500}))
    refused(proxy.post("/refunds", json={"amount": 501}), 403, "parameter_guards")
    proxy.write_policy(with_limit(100))
    wait_for_limit(proxy, 100)


def test_counters_survive(chaperone, store):
    proxy = chaperone(POLICY)
    allowed(proxy.get("/export"))
    proxy.write_policy(POLICY.replace("operations:", "operations:\n  api.a: {match: GET /a}"))
    proxy.reload()
    refused(proxy.get("/export"), 429, "rate_limiting")


def test_a_changed_limit_counts_the_calls_already_made(chaperone, store):
    proxy = chaperone(POLICY)
    allowed(proxy.get("/export"))
    proxy.write_policy(POLICY.replace("1/1h", "2/1h"))
    proxy.reload()
    allowed(proxy.get("/export"))
    refused(proxy.get("/export"), 429, "rate_limiting")


def test_a_call_in_flight_finishes_under_the_policy_it_began_with(proxy, backend):
    release = threading.Event()
    backend.default = lambda _: release.wait() and Reply(json={"done": True})
    with ThreadPoolExecutor() as pool:
        call = pool.submit(proxy.get, "/export")
        try:
            backend.wait_for_requests(1)
            proxy.write_policy(POLICY.replace('"api.*"', "api.refund"))
            proxy.reload()
        finally:
            release.set()
        assert allowed(call.result()).json() == {"done": True}
