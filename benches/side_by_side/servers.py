"""Starts the proxies and the backend on loopback, and reads what they use from /proc."""

import json
import os
import secrets
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass, replace
from http.client import HTTPConnection
from pathlib import Path

from benches.side_by_side.workloads import Workload

# With the prefix that LiteLLM asks of its key.
KEY = f"sk-{secrets.token_hex(24)}"

NGINX = """
{module}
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
threads: {threads}
upstreams:
  api: {{url: "http://127.0.0.1:{port}", prefix: /, protocol: {protocol}}}
"""


class BenchError(Exception):
    """The run gave no figures worth having."""


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@dataclass(frozen=True)
class Server:
    name: str
    pid: int
    port: int
    # What its calls need besides the key.
    headers: tuple[str, ...] = ()

    def cpu_seconds(self) -> float:
        """User and system time of all its threads."""
        after_name = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(after_name[11]) + int(after_name[12])) / os.sysconf("SC_CLK_TCK")

    def peak_megabytes(self) -> float:
        return self._megabytes("VmHWM:")

    def resident_megabytes(self) -> float:
        return self._megabytes("VmRSS:")

    def _megabytes(self, field: str) -> float:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.partition(field)[2].split()[0]) * 1024 / 1e6


@dataclass(frozen=True)
class Bench:
    binary: Path
    folder: Path
    proxy_core: int
    rounds: int
    seconds: int
    # With more than one, Chaperone also gets the load's core.
    threads: int = 1
    first_round: int = 0
    # Empty for the embedded store.
    redis_url: str = ""
    minutes: float = 0

    def within(self, name: str) -> "Bench":
        (self.folder / name).mkdir(exist_ok=True)
        return replace(self, folder=self.folder / name)

    def backend(self, workload: Workload) -> AbstractContextManager[Server]:
        return self.backend_with(f"default_type application/json; return 200 '{workload.answer}';")

    def backend_with(self, location: str) -> AbstractContextManager[Server]:
        return self._nginx("backend", "", location, [])

    @contextmanager
    def nginx(
        self, backend: int, name: str = "nginx", module: str = "", rules: str = ""
    ) -> Iterator[Server]:
        pool = "keepalive 64; keepalive_requests 1000000000;"
        upstream = f"upstream backend {{ server 127.0.0.1:{backend}; {pool} }}"
        location = (
            'proxy_pass http://backend; proxy_http_version 1.1; proxy_set_header Connection "";'
        )
        with self._nginx(name, upstream, rules + location, self._pinned(), module) as server:
            yield server

    @contextmanager
    def chaperone(self, backend: int, workload: Workload) -> Iterator[Server]:
        config = self._write_config(backend, workload)
        runtime = self.folder / "data/runtime.json"
        runtime.unlink(missing_ok=True)
        command = [
            *self._pinned(shared=self.threads > 1),
            str(self.binary),
            "run",
            "-c",
            str(config),
        ]
        with self._process("Chaperone", command, runtime.exists) as pid:
            address = json.loads(runtime.read_text())["listen"]
            yield Server("Chaperone", pid, int(address.rpartition(":")[2]))

    @contextmanager
    def redis(self) -> Iterator[Server]:
        """With the append-only file that the manual advises, on the core of the load."""
        port = free_port()
        options = ["--port", str(port), "--bind", "127.0.0.1", "--dir", str(self.folder)]
        command = ["redis-server", *options, "--save", "", "--appendonly", "yes"]
        with self._process("Redis", command, lambda: is_listening(port)) as pid:
            yield Server("Redis", pid, port)

    def reconfigure(self, chaperone: Server, backend: int, workload: Workload) -> None:
        self._write_config(backend, workload)
        admin = json.loads((self.folder / "data/runtime.json").read_text())["admin"]
        token = (self.folder / "data/admin.token").read_text().strip()
        with closing(HTTPConnection(admin, timeout=60)) as connection:
            connection.request("POST", "/admin/reload", None, {"Authorization": f"Bearer {token}"})
            if (answer := connection.getresponse()).status != 200:
                raise BenchError(f"{chaperone.name} did not reload: {answer.read().decode()}")

    @contextmanager
    def serve(
        self, name: str, port: int, command: list[str], variables: dict[str, str] | None = None
    ) -> Iterator[Server]:
        pinned = [*self._pinned(), *command]
        with self._process(name, pinned, lambda: is_listening(port), variables) as pid:
            yield Server(name, pid, port)

    def _write_config(self, backend: int, workload: Workload) -> Path:
        config = self.folder / "proxy.yaml"
        text = CHAPERONE.format(port=backend, protocol=workload.protocol, threads=self.threads)
        config.write_text(f"{text}redis: '{self.redis_url}'\n")
        (self.folder / "policy.yaml").write_text(workload.policy)
        return config

    def _pinned(self, shared: bool = False) -> list[str]:
        cores = {self.proxy_core, *(os.sched_getaffinity(0) if shared else [])}
        return ["taskset", "--cpu-list", ",".join(map(str, cores))]

    @contextmanager
    def _nginx(
        self, name: str, upstream: str, location: str, pin: list[str], module: str = ""
    ) -> Iterator[Server]:
        port = free_port()
        home = self.folder / name
        home.mkdir()
        (home / "conf").write_text(
            NGINX.format(module=module, port=port, upstream=upstream, location=location)
        )
        command = [*pin, "nginx", "-p", str(home), "-c", "conf", "-e", "stderr"]
        # nginx writes its pid file once it listens.
        with self._process(name, command, (home / "nginx.pid").exists) as pid:
            yield Server(name, pid, port)

    @contextmanager
    def _process(
        self,
        name: str,
        command: list[str],
        ready: Callable[[], bool],
        variables: dict[str, str] | None = None,
    ) -> Iterator[int]:
        log = self.folder / f"{name}.log"
        environment = {"PATH": os.environ["PATH"], "BENCH_KEY": KEY, **(variables or {})}
        with log.open("wb") as output:
            process = subprocess.Popen(command, env=environment, stdout=output, stderr=output)
        try:
            deadline = time.monotonic() + 180
            while not ready():
                if process.poll() is not None or time.monotonic() > deadline:
                    raise BenchError(f"{name} did not start:\n{log.read_text()}")
                time.sleep(0.02)
            yield process.pid
        finally:
            process.kill()
            process.wait()
