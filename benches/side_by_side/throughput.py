"""CPU and latency for each call, under as much load as 32 connections can make."""

import subprocess
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from urllib.parse import quote

from benches.side_by_side.servers import KEY, Bench, BenchError, Server
from benches.side_by_side.workloads import Workload

# Keeps the calls and sessions of one round apart from those of the next.
CALLS_PER_ROUND = 100_000_000


@dataclass(frozen=True)
class Round:
    cpu_us: float
    calls_per_second: float
    p50_ms: float
    p99_ms: float


def run(bench: Bench, workload: Workload) -> None:
    with (
        bench.backend(workload) as backend,
        bench.nginx(backend.port) as nginx,
        bench.chaperone(backend.port, workload) as chaperone,
    ):
        report(measure(bench, [nginx, chaperone], workload))


def measure(bench: Bench, servers: list[Server], workload: Workload) -> dict[Server, list[Round]]:
    rounds: dict[Server, list[Round]] = {server: [] for server in servers}
    for server in servers:
        load(server, workload, seconds=2, number=bench.first_round + 1)
    # They take turns, so that a drift in the machine's speed falls on all.
    for number in range(bench.rounds):
        for server, results in rounds.items():
            results.append(load(server, workload, bench.seconds, bench.first_round + number + 2))
    return rounds


def load(server: Server, workload: Workload, seconds: int, number: int) -> Round:
    script = Path(__file__).with_name("load.lua")
    url = f"http://127.0.0.1:{server.port}{workload.path}"
    command = ["wrk", "-t1", "-c32", f"-d{seconds}s", "--timeout", "10s", "-s", str(script), url]
    arguments = [KEY, workload.body, quote(workload.prompt, "@"), str(number * CALLS_PER_ROUND)]
    arguments += [str(workload.calls_per_session), *server.headers]

    before = server.cpu_seconds()
    wrk = subprocess.run([*command, "--", *arguments], capture_output=True, text=True)
    cpu = server.cpu_seconds() - before
    if wrk.returncode != 0:
        raise BenchError(f"wrk failed: {wrk.stderr}")
    calls, failed, p50_us, p99_us = map(float, wrk.stdout.splitlines()[-1].split())
    if failed or not calls:
        raise BenchError(f"{server.name} failed {failed:.0f} of {calls:.0f} calls: {wrk.stderr}")
    return Round(cpu * 1e6 / calls, calls / seconds, p50_us / 1000, p99_us / 1000)


def report(rounds: dict[Server, list[Round]]) -> None:
    """The first server is the plain nginx."""
    baseline = median(result.cpu_us for result in next(iter(rounds.values())))
    headings = ["CPU µs/call", "x nginx", "calls/s", "p50 ms", "p99 ms", "peak MB"]
    print(" " * 13 + "".join(f"{heading:>13}" for heading in headings))
    for server, results in rounds.items():
        cpu_us = median(result.cpu_us for result in results)
        print(
            f"  {server.name:11}{cpu_us:13.1f}{cpu_us / baseline:13.2f}"
            f"{median(result.calls_per_second for result in results):13,.0f}"
            f"{median(result.p50_ms for result in results):13.2f}"
            f"{median(result.p99_ms for result in results):13.2f}"
            f"{server.peak_megabytes():13.0f}"
        )
