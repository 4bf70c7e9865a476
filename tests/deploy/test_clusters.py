"""The containers of Kubernetes and ECS, run with the commands and variables that they are given."""

import json
import re

import botocore.loaders
import botocore.model
import botocore.validate
import pytest
import yaml

from tests.deploy.host import DEPLOY, image, new_secrets
from tests.harness import ROOT, Reply, allowed, wait_until
from tests.harness.postgres import PASSWORD

OBJECTS = {
    (manifest["kind"], manifest["metadata"]["name"]): manifest["spec"]
    for path in (DEPLOY / "kubernetes").glob("*.yaml")
    for manifest in yaml.safe_load_all(path.read_text())
    if "spec" in manifest
}
TASKS = json.loads((DEPLOY / "terraform/containers.json").read_text())
BEFORE = "2999-01-01T00:00"


@pytest.fixture
def secret(backend, redis, database):
    variables = new_secrets(
        SHOP_URL=backend.url,
        SHOP_KEY="key-of-the-shop",
        OPENAI_URL=backend.url,
        OPENAI_API_KEY="key-of-the-model",
        REDIS_URL=redis.url,
        POSTGRES_URL=database.url + "?sslmode=disable",
        POSTGRES_PASSWORD=PASSWORD,
    )
    redis.cli("config", "set", "requirepass", variables["REDIS_PASSWORD"])
    return variables


def template(kind, name):
    spec = OBJECTS[kind, name]
    return (spec["jobTemplate"]["spec"] if kind == "CronJob" else spec)["template"]


def pod(kind, name, secret, **more):
    """Its command and its variables."""
    [container] = template(kind, name)["spec"]["containers"]
    built = image({"chaperone": "proxy", "chaperone-backups": "backups"}[container["image"]])
    env = built["ENV"] | (secret if "envFrom" in container else {}) | more
    for entry in container["env"]:
        env[entry["name"]] = entry.get("value") or secret[entry["valueFrom"]["secretKeyRef"]["key"]]
    args = [re.sub(r"\$\((\w+)\)", lambda found: env[found[1]], arg) for arg in container["args"]]
    return [*built["ENTRYPOINT"], *args], env


def task(stage, container, variables):
    built = image(stage)
    own = {entry["name"]: entry["value"] for entry in container["environment"]}
    return [*built["ENTRYPOINT"], *container["command"]], built["ENV"] | own | variables


def selects(selector, labels):
    terms = selector.get("matchExpressions", [])
    assert all(term["operator"] == "In" for term in terms)
    return selector.get("matchLabels", {}).items() <= labels.items() and all(
        labels.get(term["key"]) in term["values"] for term in terms
    )


@pytest.mark.parametrize("agent", ["public-agent", "privileged-agent"])
def test_all_policies_together_give_an_agent_one_way_out_and_one_way_in(agent):
    labels = template("Deployment", agent)["metadata"]["labels"]
    policies = [
        spec
        for (kind, _), spec in OBJECTS.items()
        if kind == "NetworkPolicy" and selects(spec["podSelector"], labels)
    ]
    proxy = [{"podSelector": OBJECTS["StatefulSet", "chaperone"]["selector"]}]
    for way, expected in {
        "egress": {"to": proxy, "ports": [{"port": 8002}]},
        "ingress": {"from": proxy, "ports": [{"port": 8003}]},
    }.items():
        assert any(way.title() in policy["policyTypes"] for policy in policies)
        assert [rule for policy in policies for rule in policy.get(way, [])] == [expected]


def test_a_pod_without_redis_or_about_to_stop_is_alive_but_not_ready(host, secret, redis):
    host.start("proxy", *pod("StatefulSet", "chaperone", secret), 8002)
    [container] = template("StatefulSet", "chaperone")["spec"]["containers"]
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}

    def passes(probe):
        get = container[f"{probe}Probe"]["httpGet"]
        return host.http.get(host.url("proxy", ports[get["port"]]) + get["path"]).is_success

    wait_until(lambda: passes("startup") and passes("readiness"))
    redis.pause()
    wait_until(lambda: not passes("readiness"))
    assert passes("liveness")
    redis.resume()
    wait_until(lambda: passes("readiness"))
    host.processes["proxy"].terminate()
    wait_until(lambda: not passes("readiness"))
    assert passes("liveness")


def test_the_agents_pods_find_the_proxy_without_a_name(host, secret, backend):
    message = {"role": "assistant", "content": "Hello."}
    backend.default = Reply(json={"choices": [{"index": 0, "message": message}]})
    host.start("proxy", *pod("StatefulSet", "chaperone", secret), 8002)
    link = {"CHAPERONE_SERVICE_HOST": host.addresses["proxy"]}
    for name, port, path, key, agent in [
        ("public-agent", 8002, "/storefront", "WEBSITE_KEY", "storefront-bot"),
        ("privileged-agent", 8080, "/admin", "CHAPERONE_ADMIN_TOKEN", "admin-agent"),
    ]:
        host.start(name, *pod("Deployment", name, secret, **link), 8003)
        url = host.url("proxy", port) + path + "/agent/prompt"
        answer = host.ask(url, secret[key], agent_id=agent, prompt="Hello?")
        assert answer.json()["agent_response"] == "Hello."


def kubernetes_jobs(secret):
    restore = pod("CronJob", "chaperone-restore", secret, BEFORE=BEFORE)
    return pod("CronJob", "chaperone-backup", secret), restore


def ecs_jobs(secret):
    runbook = (ROOT / "docs/runbooks.md").read_text().replace("""'"$BEFORE"'""", BEFORE)
    printed = re.search(r"""'(\{"containerOverrides".*?)'$""", runbook, re.MULTILINE | re.DOTALL)
    [override] = json.loads(printed[1])["containerOverrides"]
    redis = {name: secret[name] for name in ["REDIS_URL", "REDIS_PASSWORD"]}
    scheduled = TASKS[override["name"]]
    return task("backups", scheduled, redis), task("backups", scheduled | override, redis)


@pytest.mark.parametrize("jobs", [kubernetes_jobs, ecs_jobs])
def test_jobs_save_and_restore_the_roster_with_no_data_folder_of_a_node(host, secret, redis, jobs):
    backup, restore = jobs(secret)
    command, env = pod("StatefulSet", "chaperone", secret)
    key = host.run(["chaperone", "key", "issue", "admin-agent"], env).strip()
    host.data.rename(host.path("node"))
    host.run(*backup)
    redis.cli("-a", secret["REDIS_PASSWORD"], "flushall")

    said = host.run(*restore)
    assert "Redis has its roster back" in said
    host.data.rename(host.path("job"))
    host.path("node").rename(host.data)
    host.start("proxy", command, env, 8002)
    order = host.url("proxy", 8002) + "/orders/55", key
    assert "frozen" in host.ask(*order).text
    host.run(["chaperone", "unfreeze", "--all"], env)
    allowed(host.ask(*order))


def test_the_containers_fit_the_model_of_the_ecs_api():
    model = botocore.loaders.Loader().load_service_model("ecs", "service-2")
    shape = botocore.model.ServiceModel(model).shape_for("ContainerDefinition")
    for container in TASKS.values():
        botocore.validate.validate_parameters(container, shape)


def test_a_task_runs_on_the_variables_that_terraform_asks_for(host, secret):
    variables = (DEPLOY / "terraform/variables.tf").read_text()
    asked = {name: secret[name] for name in re.findall(r"\b[A-Z]+_[A-Z_]+\b", variables)}
    command, env = task("proxy", TASKS["proxy"], asked | {"LOAD_BALANCER_RANGE": "127.0.0.0/8"})
    host.start("proxy", command, env, 8002)
    assert host.run(TASKS["proxy"]["healthCheck"]["command"][1:], env) == "alive\n"

    balancer = (DEPLOY / "terraform/load_balancer.tf").read_text()
    probes = re.findall(r'task_port = (\d+), probe = "(.*?)"', balancer)
    answers = [host.http.get(host.url("proxy", port) + path) for port, path in probes]
    assert [answer.status_code for answer in answers] == [200, 200]
    assert int(re.search(r"idle_timeout = (\d+)", balancer)[1]) < int(env["IDLE_TIMEOUT"][:-1])

    key = host.run(["chaperone", "key", "issue", "admin-agent"], env).strip()
    headers = {"Authorization": f"Bearer {key}", "X-Forwarded-For": "192.0.2.9, 198.51.100.7"}
    allowed(host.http.get(host.url("proxy", 8002) + "/orders/55", headers=headers))
    assert '"address":"198.51.100.7"' in host.run(["chaperone", "audit", "export"], env)
