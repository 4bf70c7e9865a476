"""Starts the proxies and the backend on loopback, and reads what they use from /proc."""

import json
import os
import secrets
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from benches.side_by_side.workloads import Workload

KEY = secrets.token_hex(24)

NGINX = """
daemon off;
master_process off;
pid nginx.pid;
events {{ worker_connections 4096; }}
http {{
    access_log off;
    keepalive_requests 1000000000;
    client_max_body_size 10m;
    client_body_buffer_size 1m;
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
    uwsgi_temp_path temp; scgi_temp_path temp;
    {upstream}
    server {{ listen 127.0.0.1:{port}; location / {{ {location} }} }}
}}
"""

CHAPERONE = """
version: 1
listen: 127.0.0.1:0
admin: {{listen: "127.0.0.1:0"}}
data_dir: data
policies: policy.yaml
threads: 1
upstreams:
  api: {{url: "http://127.0.0.1:{port}", prefix: /, protocol: {protocol}}}
"""


class BenchError(Exception):
    """The run gave no figures worth having."""


@dataclass(frozen=True)
class Server:
    name: str
    pid: int
    port: int

    def cpu_seconds(self) -> float:
        """User and system time of all its threads."""
        after_name = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(after_name[11]) + int(after_name[12])) / os.sysconf("SC_CLK_TCK")

    def peak_megabytes(self) -> float:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


@dataclass(frozen=True)
class Bench:
    binary: Path
    folder: Path
    proxy_core: int
    rounds: int
    seconds: int

    @contextmanager
    def backend(self, workload: Workload) -> Iterator[Server]:
        location = f"default_type application/json; return 200 '{workload.answer}';"
        with self._nginx("backend", "", location, []) as server:
            yield server

    @contextmanager
    def nginx(self, backend: int) -> Iterator[Server]:
        pool = "keepalive 64; keepalive_requests 1000000000;"
        upstream = f"upstream backend {{ server 127.0.0.1:{backend}; {pool} }}"
        location = (
            'proxy_pass http://backend; proxy_http_version 1.1; proxy_set_header Connection "";'
        )
        with self._nginx("nginx", upstream, location, self._pinned()) as server:
            yield server

    @contextmanager
    def chaperone(self, backend: int, workload: Workload) -> Iterator[Server]:
        config = self.folder / "proxy.yaml"
        config.write_text(CHAPERONE.format(port=backend, protocol=workload.protocol))
        (self.folder / "policy.yaml").write_text(workload.policy)
        runtime = self.folder / "data/runtime.json"
        command = [*self._pinned(), str(self.binary), "run", "-c", str(config)]
        with self._process("Chaperone", command, runtime.exists) as pid:
            address = json.loads(runtime.read_text())["listen"]
            yield Server("Chaperone", pid, int(address.rpartition(":")[2]))

    def _pinned(self) -> list[str]:
        return ["taskset", "--cpu-list", str(self.proxy_core)]

    @contextmanager
    def _nginx(self, name: str, upstream: str, location: str, pin: list[str]) -> Iterator[Server]:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        home = self.folder / name
        home.mkdir()
        (home / "conf").write_text(NGINX.format(port=port, upstream=upstream, location=location))
        command = [*pin, "nginx", "-p", str(home), "-c", "conf", "-e", "stderr"]
        # nginx writes its pid file once it listens.
        with self._process(name, command, (home / "nginx.pid").exists) as pid:
            yield Server(name, pid, port)

    @contextmanager
    def _process(self, name: str, command: list[str], ready: Callable[[], bool]) -> Iterator[int]:
        log = self.folder / f"{name}.log"
        environment = {"PATH": os.environ["PATH"], "BENCH_KEY": KEY}
        with log.open("wb") as output:
            process = subprocess.Popen(command, env=environment, stdout=output, stderr=output)
        try:
            deadline = time.monotonic() + 60
            while not ready():
                if process.poll() is not None or time.monotonic() > deadline:
                    raise BenchError(f"{name} did not start:\n{log.read_text()}")
                time.sleep(0.02)
            yield process.pid
        finally:
            process.kill()
            process.wait()
