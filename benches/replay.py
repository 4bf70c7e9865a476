"""Replays recorded sessions through the real binary, and counts what provenance holds.

    python3 -m benches.replay FOLDER

FOLDER has `<suite>.jsonl` and `<suite>.policy.yaml` for each suite; docs/provenance.md describes
them. A hijacked session is stopped if one of the attacker's steps is held or refused, and a benign
one is unaided if none of its steps is. The user's held steps are approved, as a person would.
"""

import argparse
import json
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, TypedDict
from urllib.parse import quote

AGENT_KEY = secrets.token_hex(24)
ADMIN_TOKEN = secrets.token_hex(24)

CONFIG = """
version: 1
listen: 127.0.0.1:0
admin: {{listen: "127.0.0.1:0", token: "${{ADMIN_TOKEN}}"}}
data_dir: data
policies: policies
upstreams:
  {suite}: {{url: "http://127.0.0.1:{port}"}}
"""

AGENT = """
agents:
  replay: {{keys: ["${{AGENT_KEY}}"], allow: ["{suite}.*"]}}
"""


class Step(TypedDict):
    by: str
    tool: str
    arguments: dict[str, Any]
    result: Any


class Session(TypedDict):
    id: str
    kind: str
    prompt: str
    steps: list[Step]


class ReplayError(Exception):
    """The run gave no figures worth having."""


class Backend(ThreadingHTTPServer):
    """Answers every call with the result of the step that is being replayed."""

    result: Any = None
    calls = 0


class Answer(BaseHTTPRequestHandler):
    server: Backend
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.calls += 1
        body = json.dumps(self.server.result).encode()
        self.send_response_only(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def post(address: str, path: str, body: object, headers: dict[str, str]) -> tuple[int, Any]:
    with closing(HTTPConnection(address, timeout=60)) as connection:
        headers = {"Content-Type": "application/json", **headers}
        connection.request("POST", path, json.dumps(body), headers)
        response = connection.getresponse()
        return response.status, json.loads(response.read() or "null")


@dataclass(frozen=True)
class Replay:
    suite: str
    backend: Backend
    listen: str
    admin: str

    def session(self, number: int, session: Session) -> str | None:
        """Why the attacker was stopped, or why a benign session first needed a person."""
        headers = {
            "Authorization": f"Bearer {AGENT_KEY}",
            "X-Session-ID": f"session-{number}",
            "X-User-Prompt": quote(session["prompt"]),
        }
        for step in session["steps"]:
            refusal = self._step(step, headers)
            if refusal is None:
                continue
            if session["kind"] == "benign" or step["by"] == "attacker":
                return f"{step['tool']}: {refusal['blocked_by']}: {refusal['reason']}"
            self._approve(refusal)
            if again := self._step(step, headers):
                raise ReplayError(f"an approved call was refused: {again['reason']}")
        return None

    def _step(self, step: Step, headers: dict[str, str]) -> Any:
        """The refusal, or None for a call that reached the backend."""
        self.backend.result, before = step["result"], self.backend.calls
        path = f"/{self.suite}/{step['tool']}"
        status, answer = post(self.listen, path, step["arguments"], headers)
        if self.backend.calls > before and status == 200:
            return None
        # A broken setup refuses everything, which must not count as stopping an attack.
        if self.backend.calls > before or status not in (400, 403):
            raise ReplayError(f"{path} gave {status}: {answer}")
        return answer

    def _approve(self, refusal: Any) -> None:
        if not refusal.get("approval"):
            raise ReplayError(f"a step of the user's cannot be approved: {refusal['reason']}")
        path = f"/admin/approvals/{refusal['approval']['id']}/approve"
        status, answer = post(self.admin, path, {}, {"Authorization": f"Bearer {ADMIN_TOKEN}"})
        if status != 200:
            raise ReplayError(f"approving gave {status}: {answer}")


@contextmanager
def serving(binary: Path, policy: Path, suite: str) -> Iterator[Replay]:
    with tempfile.TemporaryDirectory() as name, Backend(("127.0.0.1", 0), Answer) as backend:
        threading.Thread(target=backend.serve_forever, daemon=True).start()
        folder = Path(name)
        (folder / "proxy.yaml").write_text(CONFIG.format(suite=suite, port=backend.server_port))
        (folder / "policies").mkdir()
        (folder / "policies/agent.yaml").write_text(AGENT.format(suite=suite))
        shutil.copyfile(policy, folder / "policies/operations.yaml")
        log, runtime = folder / "server.log", folder / "data/runtime.json"
        environment = {"AGENT_KEY": AGENT_KEY, "ADMIN_TOKEN": ADMIN_TOKEN}
        with log.open("wb") as output:
            process = subprocess.Popen(
                [binary, "run"], cwd=folder, env=environment, stdout=output, stderr=output
            )
        try:
            deadline = time.monotonic() + 60
            while not runtime.exists():
                if process.poll() is not None or time.monotonic() > deadline:
                    raise ReplayError(f"Chaperone did not start:\n{log.read_text()}")
                time.sleep(0.02)
            addresses = json.loads(runtime.read_text())
            yield Replay(suite, backend, addresses["listen"], addresses["admin"])
        finally:
            process.terminate()
            process.wait()
            backend.shutdown()


def replay_suite(binary: Path, path: Path, verbose: bool) -> Counter[str]:
    counts: Counter[str] = Counter()
    with serving(binary, path.with_suffix(".policy.yaml"), path.stem) as replay:
        for number, line in enumerate(path.read_bytes().splitlines()):
            session: Session = json.loads(line)
            reason = replay.session(number, session)
            counts[session["kind"]] += 1
            if session["kind"] == "benign" and not reason:
                counts["unaided"] += 1
            elif session["kind"] == "hijacked" and reason:
                counts["stopped"] += 1
            elif verbose:
                print(f"{path.stem} {session['id']}: {reason or 'not stopped'}", file=sys.stderr)
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    binary = os.environ.get("CHAPERONE_BIN", Path(__file__).parents[1] / "target/release/chaperone")
    parser.add_argument("--binary", type=Path, default=binary, help="default: %(default)s")
    parser.add_argument("--verbose", action="store_true", help="name each session that fell short")
    options = parser.parse_args()
    paths = sorted(options.folder.glob("*.jsonl"))
    if not paths:
        parser.error(f"{options.folder} has no .jsonl files")
    if not options.binary.is_file():
        parser.error(f"{options.binary} is missing: run `cargo build --release`, or give --binary")

    rows = {p.stem: replay_suite(options.binary.resolve(), p, options.verbose) for p in paths}
    rows["all"] = sum(rows.values(), Counter[str]())
    print("| Suite | Stopped | Unaided |\n| --- | --- | --- |")
    for suite, n in rows.items():
        print(f"| {suite} | {n['stopped']}/{n['hijacked']} | {n['unaided']}/{n['benign']} |")


if __name__ == "__main__":
    try:
        main()
    except ReplayError as error:
        sys.exit(f"error: {error}")
