"""The real binary, in a folder of its own, on ports that the system picks."""

import hashlib
import json
import os
import re
import signal
import ssl
import subprocess
import textwrap
from functools import partialmethod
from pathlib import Path
from urllib.parse import quote

import httpx

from tests.harness.waiting import PATIENCE, wait_until
from tests.harness.wire import Connection

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("CHAPERONE_BIN", ROOT / "target/debug/chaperone")).resolve()

# The top-level keys of proxy.yaml that a test gets unless it writes its own.
DEFAULTS = {
    "version": "1",
    "listen": "127.0.0.1:0",
    "admin": "{listen: '127.0.0.1:0'}",
    "data_dir": "data",
    "policies": "policies",
    "redis": '"${REDIS_URL:-}"',
    "threads": "2",
    "upstreams": '{api: {url: "${BACKEND}", prefix: /}}',
}


def key_of(agent):
    """What `${SUPPORT_BOT_KEY}` holds is `key_of("support-bot")`, and so on for any name."""
    return "test-" + hashlib.sha256(agent.encode()).hexdigest()[:40]


class Proxy:
    def __init__(self, folder, policy, config="", env=None, files=None):
        self.folder = folder
        self.data = folder / "data"
        self.env = dict(env or {})
        self.process = None
        self.replaced = []
        # What the binary is run with, and any command that goes before it.
        self.command = [BINARY]
        self.http = _client()
        self.write_config(config)
        self.write_policy(policy)
        for name, text in (files or {}).items():
            self.write(name, text)

    # Files

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def write_config(self, config):
        config = textwrap.dedent(config)
        written = re.findall(r"^(\w+):", config, re.MULTILINE)
        rest = "".join(f"{key}: {value}\n" for key, value in DEFAULTS.items() if key not in written)
        return self.write("proxy.yaml", f"{config}\n{rest}")

    def write_policy(self, policy):
        return self.write("policies/policy.yaml", textwrap.dedent(policy))

    @property
    def log(self):
        """All that the server has printed."""
        path = self.folder / "server.log"
        return path.read_text(errors="replace") if path.exists() else ""

    def audit_files(self):
        return sorted((self.data / "audit").glob("*.jsonl"))

    def audit(self):
        """The whole records that the audit log holds so far."""
        text = b"".join(path.read_bytes() for path in self.audit_files())
        return [json.loads(line) for line in text.split(b"\n")[:-1]]

    def records(self, response):
        """Waits until the audit log speaks of this call, and returns what it says."""
        wanted = response.headers["x-request-id"]
        return wait_until(
            lambda: [record for record in self.audit() if record.get("request_id") == wanted],
            f"the audit record of {wanted}",
        )

    # The process

    def environment(self):
        texts = (path.read_text(errors="replace") for path in self.folder.rglob("*.y*ml"))
        names = re.findall(r"\$\{(\w+)_KEY\b", "".join(texts))
        keys = {f"{name}_KEY": key_of(name.lower().replace("_", "-")) for name in names}
        return {"PATH": os.environ["PATH"], "NO_COLOR": "1", **keys, **self.env}

    def cli(self, *arguments, stdin=""):
        """Runs a command in the folder. Its `stdout` and `stderr` are joined in `output`."""
        done = subprocess.run(
            [*self.command, *arguments],
            cwd=self.folder,
            env=self.environment(),
            input=stdin,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        done.output = done.stdout + done.stderr
        return done

    def launch(self, *options):
        with (self.folder / "server.log").open("ab") as log:
            return subprocess.Popen(
                [*self.command, "run", "-c", "proxy.yaml", *options],
                cwd=self.folder,
                env=self.environment(),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def start(self, tls=None):
        """Serves. `tls` is the client's `ssl.SSLContext`, if the agents' listener speaks TLS."""
        self.process = self.launch()
        runtime = wait_until(self._runtime, "the proxy to serve")
        self.address = runtime["listen"]
        self.url = f"{'https' if tls else 'http'}://{self.address}"
        self.admin_url = f"http://{runtime['admin']}"
        self.http.close()
        self.http = _client(tls)
        return self

    def upgrade(self):
        """Has a new process take over, and returns the old one."""
        self.replaced.append(self.process)
        handed_over = self.log.count("the new process is serving")
        self.process = self.launch("--upgrade")
        wait_until(self._runtime, "the new process to serve")
        wait_until(lambda: self.log.count("the new process is serving") > handed_over)
        return self.replaced[-1]

    def stop(self, how=signal.SIGTERM):
        # The proxy would give each idle connection half a second to bring one more call.
        for connection in self.http._transport._pool.connections:
            if connection.is_idle():
                connection.close()
        self.process.send_signal(how)
        return self.process.wait(PATIENCE)

    def crash(self):
        self.stop(signal.SIGKILL)

    def close(self):
        self.http.close()
        if self.process:
            self.crash()
        for process in self.replaced:
            process.kill()
            process.wait()

    def _runtime(self):
        assert self.process.poll() is None, f"the proxy exited:\n{self.log}"
        try:
            runtime = json.loads((self.data / "runtime.json").read_text())
        except (FileNotFoundError, json.JSONDecodeError):
            return None
        return runtime if runtime["pid"] == self.process.pid else None

    # As an agent

    def headers(self, agent="bot", key=None, session=None, prompt=None):
        """`agent=None` sends no key."""
        key = key or (agent and key_of(agent))
        headers = {
            "Authorization": key and f"Bearer {key}",
            "X-Session-ID": session,
            "X-User-Prompt": prompt and quote(prompt),
        }
        return {name: value for name, value in headers.items() if value}

    def request(
        self, method, path, *, agent="bot", key=None, session=None, prompt=None, headers=(), **rest
    ):
        """Other arguments go to httpx: `json`, `content`, `data`, `files`, `params`."""
        headers = {**self.headers(agent, key, session, prompt), **dict(headers)}
        return self.http.request(method, self.url + path, headers=headers, **rest)

    get = partialmethod(request, "GET")
    post = partialmethod(request, "POST")

    def stream(self, method, path, *, agent="bot", session=None, **rest):
        headers = self.headers(agent, session=session)
        return self.http.stream(method, self.url + path, headers=headers, **rest)

    def connect(self):
        return Connection.to(self.address)

    def raw(self, line, headers=(), body=b"", agent="bot"):
        """Sends `line`, such as "GET /a/../b", untidied. An unframed body gets a length."""
        body = body.encode() if isinstance(body, str) else body
        headers = [("Host", self.address), *self.headers(agent).items(), *headers]
        framing = {"content-length", "transfer-encoding"}
        if body and not any(name.strip().lower() in framing for name, _ in headers):
            headers.append(("Content-Length", len(body)))
        with self.connect() as connection:
            connection.send_head(f"{line} HTTP/1.1", headers)
            connection.send(body)
            return connection.read_response()

    # As an operator

    @property
    def admin_token(self):
        return (self.data / "admin.token").read_text().strip()

    def admin(self, method, path, **rest):
        return self.http.request(
            method,
            self.admin_url + path,
            headers={"Authorization": f"Bearer {self.admin_token}"},
            **rest,
        )

    def reload(self):
        response = self.admin("POST", "/admin/reload")
        assert response.status_code == 200, response.text


def _client(tls=None):
    # An empty context trusts nobody, and spares each test the loading of the system's roots.
    return httpx.Client(
        verify=tls or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
        trust_env=False,
        timeout=PATIENCE,
        limits=httpx.Limits(max_connections=None),
    )
