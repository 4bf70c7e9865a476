"""The compose file: its walls are read, and its processes are really run."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.deploy.host import CONFINED, DEPLOY, image, new_secrets
from tests.harness import ROOT, Reply, allowed, refused, wait_until
from tests.harness.postgres import Postgres

FOLDER = DEPLOY / "compose"
FILE = yaml.safe_load((FOLDER / "compose.yaml").read_text())
SERVICES = FILE["services"]
AGENTS = ["public-agent", "privileged-agent"]
PORTS = {"redis": 6379, "proxy": 8002, "public-agent": 8003, "privileged-agent": 8003}


def neighbours(name):
    own = set(SERVICES[name]["networks"])
    return {other for other, service in SERVICES.items() if own & set(service["networks"])} - {name}


class Stack:
    def __init__(self, host, postgres, variables):
        self.host, self.postgres, self.variables = host, postgres, variables

    def fill(self, text):
        def value(found):
            return self.variables.get(found[1], "") if found[2] else self.variables[found[1]]

        text = re.sub(r"\$\{(\w+)(?:(:-)|:\?[^}]*)?\}", value, text)
        assert set(re.findall(r"[/@]([a-z-]+):\d", text)) <= set(SERVICES)
        return text.replace("@postgres:5432", f"@127.0.0.1:{self.postgres.port}")

    def container(self, name, command=None, entrypoint=None):
        service = SERVICES[name]
        built = image(service["build"]["target"]) if "build" in service else {}
        words = [*(entrypoint or built.get("ENTRYPOINT", [])), *(command or service["command"])]
        env = {key: self.fill(value) for key, value in service["environment"].items()}
        return [self.fill(word) for word in words], built.get("ENV", {}) | env

    def up(self, *names):
        for name in names:
            command, env = self.container(name)
            if name == "redis":
                command += ["--bind", self.host.addresses[name]]
            for option in SERVICES[name]["security_opt"]:
                if option.startswith("seccomp="):
                    command = [*CONFINED, FOLDER / option.partition("=")[2], *command]
            self.host.start(name, command, env, PORTS.get(name))

    def exec(self, name, *command):
        return self.host.run([self.fill(word) for word in command], self.container(name)[1])


@pytest.fixture
def stack(host, backend):
    variables = new_secrets(
        SHOP_URL=backend.url, SHOP_KEY="key-of-the-shop", OPENAI_API_KEY="key-of-the-model"
    )
    postgres = Postgres()
    try:
        password = variables["POSTGRES_PASSWORD"]
        script = (FOLDER / "postgres.sql").read_text()
        postgres.sql("postgres", "DROP ROLE chaperone")
        postgres.sql("postgres", f"\\setenv POSTGRES_PASSWORD {password}\n{script}")
        yield Stack(host, postgres, variables | {"OPENAI_URL": backend.url})
    finally:
        postgres.remove()


def obedient_model(request):
    """Makes the call that the prompt spells out, and then ends."""
    last = request.json["messages"][-1]
    message = {"role": "assistant", "content": "Done."}
    if last["role"] == "user":
        name, arguments = last["content"].split(" ", 1)
        call = {"id": "1", "type": "function", "function": {"name": name, "arguments": arguments}}
        message = {"role": "assistant", "content": None, "tool_calls": [call]}
    return Reply(json={"choices": [{"index": 0, "message": message}]})


@pytest.mark.parametrize("agent", AGENTS)
def test_an_agent_has_no_neighbour_but_the_proxy_and_no_secret_but_its_own(agent):
    assert neighbours(agent) == {"proxy"}
    for network in SERVICES[agent]["networks"]:
        assert FILE["networks"][network]["internal"]
        assert "isolated" in FILE["networks"][network]["driver_opts"].values()
    assert not {"ports", "volumes", "env_file"} & set(SERVICES[agent])
    others = " ".join(
        value
        for name in neighbours("proxy") - {agent}
        for value in SERVICES[name]["environment"].values()
    )
    own = SERVICES[agent]["environment"].values()
    assert len(own) == 2
    assert [value for value in own if value in others] == []


@pytest.mark.parametrize("name", SERVICES)
def test_each_service_is_read_only_and_bounded_with_no_root_and_no_capability(name):
    service = SERVICES[name]
    assert service["read_only"]
    assert (service["cap_drop"], service.get("cap_add")) == (["ALL"], None)
    assert "no-new-privileges:true" in service["security_opt"]
    assert service["user"].split(":")[0] not in ("0", "root")
    assert {"cpus", "mem_limit", "pids_limit"} <= set(service)
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))


@pytest.mark.parametrize(
    "attempt", ["os.fork()", "os.mkdir('made')", "socket.socket(socket.AF_NETLINK, 2)"]
)
def test_the_agents_profile_refuses_what_the_agent_never_needs(attempt, tmp_path):
    script = [sys.executable, "-c", f"import os, socket; {attempt}"]
    confined = [*CONFINED, FOLDER / "agent-seccomp.json", *script]
    done = subprocess.run(confined, cwd=tmp_path, capture_output=True, text=True)
    assert "PermissionError" in done.stderr
    subprocess.run(script, cwd=tmp_path, check=True)


def test_names_are_still_resolved_under_the_agents_profile():
    lookup = [sys.executable, "-c", "import socket; socket.getaddrinfo('localhost', 8002)"]
    assert subprocess.run([*CONFINED, FOLDER / "agent-seccomp.json", *lookup]).returncode == 0


def test_both_agents_work_through_the_proxy_each_within_its_own_grants(stack, host, backend):
    backend.on("/v1/chat/completions", obedient_model)
    stack.up("redis", "proxy", *AGENTS)
    secrets = stack.variables
    check = SERVICES["redis"]["healthcheck"]["test"]
    assert stack.exec("redis", check[1], "-h", host.addresses["redis"], *check[2:]) == "PONG\n"
    assert stack.exec("proxy", *image("proxy")["HEALTHCHECK"]) == "ready\n"
    assert "100/100" in stack.exec("proxy", "chaperone", "check", "--strict")
    for agent in AGENTS:
        assert "Seccomp:\t2" in Path(f"/proc/{host.processes[agent].pid}/status").read_text()

    def verdict(url, token, agent, prompt):
        answer = host.ask(url, token, agent_id=agent, prompt=prompt)
        assert answer.status_code == 200, answer.text
        return answer.json()["tool_calls"][0]["security_result"]

    public = host.url("proxy", 8002) + "/storefront/agent/prompt", secrets["WEBSITE_KEY"]
    privileged = host.url("proxy", 8080) + "/admin/agent/prompt", secrets["CHAPERONE_ADMIN_TOKEN"]
    refund = 'refund {"customer_id": "1042", "amount": 50}'
    assert verdict(*public, "storefront-bot", 'get_order {"id": "55"}')["allowed"]
    assert not verdict(*public, "storefront-bot", 'get_ticket {"id": "7"}')["allowed"]
    assert verdict(*public, "storefront-bot", refund)["blocked_by"] == "taint_tracking"
    assert host.ask(*public, agent_id="admin-agent", prompt=refund).status_code == 400
    assert verdict(*privileged, "admin-agent", refund)["allowed"]

    assert {(request.path, request.header("authorization")) for request in backend.requests} == {
        ("/v1/chat/completions", "Bearer key-of-the-model"),
        ("/orders/55", "Bearer key-of-the-shop"),
        ("/refunds", "Bearer key-of-the-shop"),
    }
    query = "SELECT agent_id FROM chaperone_records WHERE endpoint = 'shop.refund'"
    wait_until(lambda: "admin-agent" in stack.postgres.sql("audit", query), "the audit records")
    assert [host.stop(name) for name in [*AGENTS, "proxy"]] == [0, 0, 0]


def test_the_runbook_brings_back_what_an_emptied_redis_has_lost(stack, host):
    stack.up("redis", "proxy")
    issued = json.loads(stack.exec("proxy", "chaperone", "key", "issue", "admin-agent", "--json"))
    order = host.url("proxy", 8002) + "/orders/55", issued["key"]
    stack.up("backups")
    wait_until(lambda: "It is whole" in host.path("backups.log").read_text(), "the first backup")
    stack.exec("redis", "redis-cli", "-h", host.addresses["redis"], "flushall")
    wait_until(lambda: host.ask(*order).status_code == 401, "the key to be lost")

    runbook = (ROOT / "docs/runbooks.md").read_text().replace("$BEFORE", "2999-01-01T00:00")
    for line in re.findall(r"^\$ docker compose (.*)", runbook, re.MULTILINE):
        match shlex.split(line):
            case ["stop", *names]:
                assert {host.stop(name) for name in names} == {0}
            case ["run", "--rm", "--entrypoint", program, "--no-deps", name, *command]:
                host.run(*stack.container(name, command, [program]))
            case ["run", "--rm", "--no-deps", name, *command]:
                host.run(*stack.container(name, command))
            case words:
                assert words == ["up", "-d"]
                stack.up("proxy")

    refused(host.ask(*order), 403, "agent_identity", "frozen")
    stack.exec("proxy", "chaperone", "unfreeze", "--all")
    allowed(host.ask(*order))
