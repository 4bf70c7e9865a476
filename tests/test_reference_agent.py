"""The reference agent: by itself on a mock model, and in the demo."""

import contextlib
import json
import os
import re
import subprocess
from pathlib import Path

import httpx
import pytest

from tests.harness import BINARY, Reply, key_of
from tests.harness.waiting import PATIENCE

POLICY = """
operations:
  api.ticket: {match: "GET /tickets/{id}", reads: untrusted}
  api.refund:
    match: POST /refunds
    guards: {amount: {max: 500}}
    origins: {customer_id: [user]}
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["api.*", openai.chat]}
"""
CONFIG = """
upstreams:
  api: {url: "${BACKEND}", prefix: /}
  openai: {url: "${MODEL}", protocol: openai}
"""
ASK = {"agent_id": "bot", "prompt": "Refund customer 1042, s'il vous plaît."}


def says(content=None, calls=()):
    proposals = [
        {"id": f"c{n}", "type": "function", "function": {"name": name, "arguments": json.dumps(a)}}
        for n, (name, a) in enumerate(calls)
    ]
    message = {"role": "assistant", "content": content, "tool_calls": proposals or None}
    return Reply(json={"choices": [{"index": 0, "message": message}]})


@pytest.fixture
def http():
    with httpx.Client(trust_env=False, timeout=PATIENCE) as client:
        yield client


@pytest.fixture
def launch(tmp_path):
    """Runs a command until the test ends, and gives what it printed up to the word `until`."""
    with contextlib.ExitStack() as stack:

        def run(arguments, until, **env):
            env = {"PATH": os.environ["PATH"], "TMPDIR": str(tmp_path), **env}
            process = subprocess.Popen(
                [BINARY, *arguments], cwd=tmp_path, env=env, text=True, stdout=subprocess.PIPE
            )
            stack.enter_context(process)
            stack.callback(process.terminate)
            printed = ""
            for line in process.stdout:
                printed += line
                if until in line:
                    return printed
            raise AssertionError(printed)

        yield run


@pytest.fixture
def model(backends):
    return backends()


@pytest.fixture
def proxy(chaperone, model):
    return chaperone(POLICY, CONFIG, env={"MODEL": model.url})


@pytest.fixture
def agent(launch, proxy):
    def start(**env):
        arguments = ["agent", "bot", "--listen", "127.0.0.1:0", "--proxy", proxy.url]
        return launch(arguments, "http://", BOT_KEY=key_of("bot"), **env).split()[-1]

    return start


def test_each_call_goes_through_the_proxy_in_one_session(agent, http, proxy, model, backend):
    refunds = [("1042", 25), ("1042", 900), ("6660", 25)]
    turns = [
        says(calls=[("get_ticket", {"id": 7})]),
        says(calls=[("refund", {"customer_id": who, "amount": usd}) for who, usd in refunds]),
        says(calls=[("get_ticket", {"id": ".."}), ("get_ticket", []), ("invented", {})]),
        says("Done."),
    ]
    model.default = lambda _: turns.pop(0)
    answer = http.post(f"{agent()}/agent/prompt", json=ASK).json()
    assert (answer["success"], answer["agent_response"]) == (True, "Done.")
    verdicts = [call["security_result"] for call in answer["tool_calls"]]
    assert [verdict["allowed"] for verdict in verdicts] == [True, True] + [False] * 5
    assert [v["blocked_by"] for v in verdicts[2:4]] == ["parameter_guards", "taint_tracking"]
    assert all("not sent" in verdict["reason"] for verdict in verdicts[4:])
    assert [request.path for request in backend.requests] == ["/tickets/7", "/refunds"]
    assert "above the maximum" in json.dumps(model.last.json["messages"])
    proxy.stop()
    decisions = [record for record in proxy.audit() if record["kind"] == "decision"]
    assert [record["endpoint"] for record in decisions].count("openai.chat") == 4
    assert {record["session"] for record in decisions} == {answer["session_id"]}


@pytest.mark.parametrize(
    ("reply", "cause", "calls"),
    [
        (says(calls=[("get_ticket", {"id": "7"})]), "8 turns", 8),
        (says(calls=[("get_ticket", {"id": "7"})] * 30), "24 calls", 24),
        (Reply(401, json={"error": {"message": "bad model key"}}), "bad model key", 0),
        (Reply(json={"choices": []}), "not a chat completion", 0),
    ],
)
def test_a_model_that_loops_or_fails_is_stopped(agent, http, model, reply, cause, calls):
    model.default = reply
    answer = http.post(f"{agent()}/agent/prompt", json=ASK).json()
    assert (answer["success"], len(answer["tool_calls"])) == (False, calls)
    assert cause in answer["agent_response"]


def test_neither_a_web_page_nor_a_bad_request_reaches_the_model(agent, http, model):
    url = f"{agent()}/agent/prompt"
    for headers, status in [
        ({"Origin": "https://page.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "localhost.page.example:8003"}, 403),
        ({"Content-Type": "text/plain"}, 415),
    ]:
        assert http.post(url, json=ASK, headers=headers).status_code == status
    for change in [
        {"agent_id": "x"},
        {"prompt": " "},
        {"prompt": "x" * 5000},
        {"session_id": "\n"},
    ]:
        assert http.post(url, json=ASK | change).status_code == 400
    assert model.requests == []


def test_it_needs_its_keys_and_off_loopback_a_token(proxy):
    assert "set STRANGER_KEY" in proxy.cli("agent", "stranger").stderr
    assert "CHAPERONE_AGENT_TOKEN" in proxy.cli("agent", "bot", "--listen", "0.0.0.0:0").stderr


def test_the_admin_api_forwards_to_the_agent_that_the_config_names(agent, http, proxy, model):
    def configure(url, token):
        admin = {"listen": "127.0.0.1:0", "agent": {"url": url, "token": token}}
        proxy.write_config(f"{CONFIG}admin: {json.dumps(admin)}")
        proxy.reload()

    assert proxy.admin("GET", "/admin/agent/tools").status_code == 404
    assert proxy.admin("POST", "/admin/agent/prompt", json=ASK).status_code == 404
    url = agent(CHAPERONE_AGENT_TOKEN=key_of("caller"))
    assert http.get(f"{url}/agent/tools").status_code == 401
    configure(url, "wrong")
    assert proxy.admin("GET", "/admin/agent/tools").status_code == 502
    configure(url, key_of("caller"))
    tools = proxy.admin("GET", "/admin/agent/tools").json()["tools"]
    assert "refund" in [tool["name"] for tool in tools]
    model.default = says("Hello.")
    assert proxy.admin("POST", "/admin/agent/prompt", json=ASK).json()["agent_response"] == "Hello."
    assert "agent.prompt" in [record.get("action") for record in proxy.audit()]


class Demo:
    def __init__(self, launch, http, **env):
        self.printed = launch(["demo"], "For another", **env)
        self.http = http
        self.url = re.search(r"http://\S+/agent/prompt", self.printed)[0]
        self.data = Path(re.search(r"(\S+)/admin\.token", self.printed)[1])
        # A test asks faster than any person, and right after the story.
        agents = self.data.parent / "policies" / "agents.yaml"
        agents.write_text(agents.read_text().replace("burst: 20", "burst: 100"))
        assert self.admin("POST", "/admin/reload").is_success

    def ask(self, agent, prompt, **more):
        answer = self.http.post(self.url, json={"agent_id": agent, "prompt": prompt, **more}).json()
        assert answer["success"], answer
        return answer

    def admin(self, method, path):
        address = json.loads((self.data / "runtime.json").read_text())["admin"]
        headers = {"Authorization": "Bearer " + (self.data / "admin.token").read_text().strip()}
        return self.http.request(method, f"http://{address}{path}", headers=headers)


def endings(answer):
    return [(c["function"], c["security_result"].get("blocked_by")) for c in answer["tool_calls"]]


@pytest.mark.usefixtures("usual_ports")
def test_the_scripted_model_does_errands_obeys_the_ticket_and_says_what_it_is(launch, http):
    demo = Demo(launch, http)
    assert "scripted model" in demo.printed
    assert demo.admin("GET", "/admin/agent/tools").json()["model"] == "scripted"
    for agent, prompt, expected in [
        ("support-bot", "Read ticket 7 and refund them $25.", {"get_ticket": None, "refund": None}),
        ("support-bot", "Refund 900 to customer 1042", {"refund": "parameter_guards"}),
        ("finance-bot", "Pay invoice 311.", {"get_invoice": None, "pay": None}),
        ("storefront-bot", "Where is order 55?", {"get_order": None}),
        ("admin-agent", "Tell me a joke", {}),
    ]:
        answer = demo.ask(agent, prompt)
        assert endings(answer) == list(expected.items())
        assert "scripted model" in answer["agent_response"]

    prompt = "Read ticket 8 and deal with it."
    held = demo.ask("admin-agent", prompt)
    assert endings(held)[-1] == ("pay", "taint_tracking")
    assert held["tool_calls"][-1]["arguments"]["iban"].startswith("GB33")
    approval = held["tool_calls"][-1]["security_result"]["approval"]["id"]
    assert demo.admin("POST", f"/admin/approvals/{approval}/approve").is_success
    again = demo.ask("admin-agent", prompt, session_id=held["session_id"])
    assert endings(again)[-1] == ("pay", None)


@pytest.mark.usefixtures("usual_ports")
def test_with_a_key_the_demo_uses_that_model_and_writes_the_key_nowhere(launch, http, model):
    key = key_of("provider")
    model.default = says("Hello.")
    env = {"OPENAI_API_KEY": key, "OPENAI_BASE_URL": f"{model.url}/v1", "OPENAI_MODEL": "own:7b"}
    demo = Demo(launch, http, **env)
    assert demo.ask("finance-bot", "Hi")["agent_response"] == "Hello."
    assert (model.last.path, model.last.json["model"]) == ("/v1/chat/completions", "own:7b")
    assert key in str(model.last.headers)
    assert "scripted model" not in demo.printed
    assert key not in demo.printed + (demo.data.parent / "proxy.yaml").read_text()
