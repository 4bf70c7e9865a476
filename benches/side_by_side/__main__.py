"""Runs the scenarios that the command line names, and prints their figures."""

import argparse
import os
import resource
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from benches.side_by_side import (
    fleet,
    latency,
    listeners,
    long_chat,
    overload,
    scale,
    soak,
    streams,
    table,
    throughput,
)
from benches.side_by_side.servers import Bench, BenchError
from benches.side_by_side.workloads import CHAT, REST, REST_ORIGINS

SCENARIOS: dict[str, tuple[Callable[[Bench], None], str]] = {
    "table": (table.run, "the next three in one process, and with --peers beside other proxies"),
    "rest": (partial(throughput.run, workload=REST), "1 KB POSTs: schema, patterns, guards, rates"),
    "rest-origins": (
        partial(throughput.run, workload=REST_ORIGINS),
        "the same with origins checked and each result remembered",
    ),
    "chat": (
        partial(throughput.run, workload=CHAT),
        "1 KB chat calls with a token budget, injection flagging and redaction",
    ),
    "latency": (latency.run, "the time added at a fixed 1,000 and 10,000 calls a second"),
    "first-token": (latency.first_token, "the time added to a stream's first token"),
    "threads": (scale.threads, "one serving thread, and two"),
    "scale": (scale.run, "larger bodies, policies, sessions and logs"),
    "fleet": (fleet.run, "two nodes on one Redis: the work that each call gives Redis"),
    "long-chat": (long_chat.run, "the time added to a 400 KB conversation"),
    "streams": (streams.run, "memory with 1,000 open streams"),
    "overload": (overload.run, "memory with 300 uploads of 8 MB at once, to a backend that hangs"),
    "soak": (
        soak.run,
        "mixed calls, new sessions and reloads: memory must level off",
    ),
    "listeners": (listeners.run, "memory with 10,000 readers of /ws/events, one of them stalled"),
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="benches/run",
        epilog="scenarios:\n"
        + "\n".join(f"  {name:14}{what}" for name, (_, what) in SCENARIOS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help="default: table")
    parser.add_argument("--binary", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--rounds", type=int, default=3, help="the median counts (default: 3)")
    parser.add_argument("--seconds", type=int, default=8, help="of each round (default: 8)")
    parser.add_argument("--minutes", type=float, default=20, help="of the soak (default: 20)")
    parser.add_argument("--peers", action="store_true", help="install and measure other proxies")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.scenarios if name not in SCENARIOS]:
        parser.error(f"no scenario is named {unknown[0]}; there are {', '.join(SCENARIOS)}")
    if min(arguments.rounds, arguments.seconds) < 1:
        parser.error("--rounds and --seconds must be at least 1")
    if arguments.minutes < 0.1:
        parser.error("--minutes must be at least 0.1")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        raise BenchError("the benchmark needs two cores")
    # The load and the backend inherit this core.
    os.sched_setaffinity(0, {cores[0]})
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    binary = arguments.binary.resolve()
    for name in arguments.scenarios or ["table"]:
        run, what = SCENARIOS[name]
        print(f"\n{name}: {what}", flush=True)
        with tempfile.TemporaryDirectory(prefix="chaperone-bench-") as folder:
            bench = Bench(binary, Path(folder), cores[-1], arguments.rounds, arguments.seconds)
            run(replace(bench, minutes=arguments.minutes))


try:
    main()
except BenchError as error:
    sys.exit(f"error: {error}")
