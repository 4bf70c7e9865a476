"""Two nodes on one Redis: what each call costs Redis, and so how far one Redis would go."""

import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple, dataclass, replace
from statistics import median

from benches.side_by_side.servers import Bench, Server
from benches.side_by_side.throughput import load
from benches.side_by_side.workloads import CHAT, REST, REST_ORIGINS, Workload

WORKLOADS = {"rest": REST, "rest-origins": REST_ORIGINS, "chat": CHAT}
HEADINGS = ["calls/s", "node µs", "scripts", "commands", "Redis µs", "one Redis"]


@dataclass(frozen=True)
class Round:
    """All but the first are for each call."""

    calls_per_second: float
    node_us: float
    scripts: float
    commands: float
    redis_us: float


def run(bench: Bench) -> None:
    print(" " * 16 + "".join(f"{heading:>12}" for heading in HEADINGS))
    for name, workload in WORKLOADS.items():
        rounds = measure(bench.within(name), workload)
        middle = Round(*map(median, zip(*map(astuple, rounds), strict=True)))
        print(
            f"  {name:14}{middle.calls_per_second:12,.0f}{middle.node_us:12.1f}"
            f"{middle.scripts:12.2f}{middle.commands:12.1f}{middle.redis_us:12.1f}"
            f"{1e6 / middle.redis_us:12,.0f}",
            flush=True,
        )
    print(
        "  The two nodes share one core. The middle columns are for each call; commands include\n"
        "  those that scripts run. `one Redis` is the calls a second that would fill its core."
    )


def measure(bench: Bench, workload: Workload) -> list[Round]:
    with (
        bench.backend(workload) as backend,
        bench.redis() as redis,
        on_redis(bench.within("first"), redis).chaperone(backend.port, workload) as first,
        on_redis(bench.within("second"), redis).chaperone(backend.port, workload) as second,
    ):
        nodes = [first, second]
        load_both(nodes, redis, workload, seconds=1, number=1)
        numbers = range(2, bench.rounds + 2)
        return [load_both(nodes, redis, workload, bench.seconds, number) for number in numbers]


def on_redis(bench: Bench, redis: Server) -> Bench:
    return replace(bench, redis_url=f"redis://127.0.0.1:{redis.port}")


def load_both(
    nodes: list[Server], redis: Server, workload: Workload, seconds: int, number: int
) -> Round:
    ask(redis, "CONFIG", "RESETSTAT")
    before = redis.cpu_seconds()
    with ThreadPoolExecutor() as pool:
        # Each node has calls and sessions of its own, and both charge the same counters.
        loads = [
            pool.submit(load, node, workload, seconds, number * len(nodes) + index)
            for index, node in enumerate(nodes)
        ]
    cpu = redis.cpu_seconds() - before
    results = [future.result() for future in loads]
    rate = sum(result.calls_per_second for result in results)
    stats = re.findall(r"cmdstat_(\S+):calls=(\d+)", ask(redis, "INFO", "commandstats"))
    calls = rate * seconds
    return Round(
        calls_per_second=rate,
        node_us=sum(result.cpu_us * result.calls_per_second for result in results) / rate,
        scripts=sum(int(count) for name, count in stats if name.startswith("eval")) / calls,
        commands=sum(int(count) for _, count in stats) / calls,
        redis_us=cpu * 1e6 / calls,
    )


def ask(redis: Server, *words: str) -> str:
    command = ["redis-cli", "-p", str(redis.port), *words]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout
