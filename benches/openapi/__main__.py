"""Sends each description's examples, and generated valid and broken calls, through the real binary.

    python3 -m benches.openapi FILE_OR_FOLDER...

It needs PyYAML and jsonschema, which tests/requirements.txt has.
"""

import argparse
import json
import os
import re
import secrets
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

from benches.openapi.calls import Call, calls_of
from benches.openapi.description import METHODS, Description
from benches.openapi.values import Maker

KEY = secrets.token_hex(24)
POLICY = {"agents": {"bench": {"keys": [KEY], "allow": ["api.*"], "injection": "off"}}}


class Answer(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def answer(self) -> None:
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.send_response_only(204)
        self.end_headers()


for method in METHODS:
    setattr(Answer, f"do_{method.upper()}", Answer.answer)


@dataclass
class Proxy:
    connection: HTTPConnection
    # From its start until it serves, so with all that is not the description too.
    seconds: float
    cpu_seconds: float
    megabytes: int

    def refusal(self, call: Call) -> str | None:
        target, headers, body = call.on_the_wire()
        headers["Authorization"] = f"Bearer {KEY}"
        self.connection.request(call.operation.method, target, body or None, headers)
        response = self.connection.getresponse()
        answer = json.loads(response.read() or "{}")
        return None if response.status == 204 else answer.get("reason", str(response.status))


@contextmanager
def serving(binary: Path, file: Path, backend: str) -> Iterator[Proxy]:
    with tempfile.TemporaryDirectory() as name:
        folder, anywhere = Path(name), "127.0.0.1:0"
        config = {"version": 1, "listen": anywhere, "admin": {"listen": anywhere}}
        upstreams = {"api": {"url": backend, "prefix": "/", "openapi": str(file.resolve())}}
        config |= {"policies": "policy.yaml", "upstreams": upstreams}
        (folder / "proxy.yaml").write_text(json.dumps(config))
        (folder / "policy.yaml").write_text(json.dumps(POLICY))
        log, runtime, start = folder / "log", folder / "data/runtime.json", time.monotonic()
        with log.open("wb") as output:
            process = subprocess.Popen([binary, "run"], cwd=folder, stdout=output, stderr=output)
        try:
            while not runtime.exists():
                if process.poll() is not None:
                    sys.exit(f"Chaperone did not start:\n{log.read_text()}")
                time.sleep(0.005)
            seconds = time.monotonic() - start
            stat = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
            cpu = (int(stat[11]) + int(stat[12])) / os.sysconf("SC_CLK_TCK")
            megabytes = int(stat[21]) * os.sysconf("SC_PAGE_SIZE") >> 20
            with closing(HTTPConnection(json.loads(runtime.read_text())["listen"])) as connection:
                yield Proxy(connection, seconds, cpu, megabytes)
        finally:
            process.kill()
            process.wait()


def measure(file: Path, proxy: Proxy, verbose: bool) -> str:
    description = Description(file)
    maker, operations = Maker(description), list(description.operations())
    sent, right = Counter[str](), Counter[str]()
    for number, operation in enumerate(operations):
        if sys.stderr.isatty():
            print(f"{file.name}: {number}/{len(operations)}\033[K", end="\r", file=sys.stderr)
        for call in calls_of(maker, operation):
            reason = proxy.refusal(call)
            names_it = reason is not None and re.sub(r"\[\]$", "", call.field) in reason
            is_right = names_it if call.kind == "broken" else reason is None
            sent[call.kind] += 1
            right[call.kind] += is_right
            right["refused"] += call.kind == "broken" and reason is not None
            right["pattern"] += call.kind != "broken" and " looks like " in (reason or "")
            if verbose and not is_right:
                target, _, body = call.on_the_wire()
                print(f"  {call.kind} {call.field}: {reason or 'passed'}", file=sys.stderr)
                print(f"    {operation.method} {target:.200} {body[:300]!r}", file=sys.stderr)
    cells = [
        file.name,
        len(operations),
        *(f"{right[kind]} of {sent[kind]}" for kind in ("example", "generated")),
        right["pattern"],
        f"{right['refused']} of {sent['broken']}",
        right["broken"],
        f"{proxy.seconds:.2f} s ({proxy.cpu_seconds:.2f} s of CPU), {proxy.megabytes} MB",
    ]
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "paths", type=Path, nargs="+", help="descriptions, each a single file, or folders of them"
    )
    parser.add_argument(
        "--binary", type=Path, default=os.environ.get("CHAPERONE_BIN", "target/release/chaperone")
    )
    parser.add_argument("--verbose", action="store_true", help="show each call that went wrong")
    arguments = parser.parse_args()
    files = [
        file for it in arguments.paths for file in (sorted(it.iterdir()) if it.is_dir() else [it])
    ]
    print(
        "| File | Operations | Examples passed | Generated passed | Valid but dangerous-looking "
        "| Broken refused | With the field's name | Start |\n" + "| --- " * 8 + "|"
    )
    with ThreadingHTTPServer(("127.0.0.1", 0), Answer) as backend:
        threading.Thread(target=backend.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{backend.server_port}"
        for file in (file for file in files if file.suffix in (".json", ".yaml", ".yml")):
            with serving(arguments.binary.resolve(), file, url) as proxy:
                print(measure(file, proxy, arguments.verbose), flush=True)


if __name__ == "__main__":
    main()
