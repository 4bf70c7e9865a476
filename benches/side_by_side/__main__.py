"""Runs the scenarios that the command line names, and prints their figures."""

import argparse
import os
import resource
import sys
import tempfile
from pathlib import Path

from benches.side_by_side import listeners, long_chat, streams, throughput
from benches.side_by_side.servers import Bench, BenchError
from benches.side_by_side.workloads import CHAT, REST, REST_ORIGINS

SCENARIOS = {
    "rest": "1 KB POSTs: schema, patterns, guards, rate and the audit log",
    "rest-origins": "the same with all five controls: origins checked, each result remembered",
    "chat": "1 KB chat calls with a token budget",
    "long-chat": "the time added to a 400 KB conversation",
    "streams": "memory with 1,000 open streams",
    "listeners": "memory with 10,000 readers of /ws/events, and calls beside one that has stalled",
}


def run(name: str, bench: Bench) -> None:
    if name == "long-chat":
        long_chat.run(bench)
    elif name == "streams":
        streams.run(bench)
    elif name == "listeners":
        listeners.run(bench)
    else:
        throughput.run(bench, {"rest": REST, "rest-origins": REST_ORIGINS, "chat": CHAT}[name])


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="benches/run",
        epilog="scenarios:\n" + "\n".join(f"  {name:14}{what}" for name, what in SCENARIOS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help="default: all of them")
    parser.add_argument("--binary", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--rounds", type=int, default=3, help="the median counts (default: 3)")
    parser.add_argument("--seconds", type=int, default=8, help="of each round (default: 8)")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.scenarios if name not in SCENARIOS]:
        parser.error(f"no scenario is named {unknown[0]}; there are {', '.join(SCENARIOS)}")
    if min(arguments.rounds, arguments.seconds) < 1:
        parser.error("--rounds and --seconds must be at least 1")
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
    for name in arguments.scenarios or SCENARIOS:
        print(f"\n{name}: {SCENARIOS[name]}", flush=True)
        with tempfile.TemporaryDirectory(prefix="chaperone-bench-") as folder:
            run(name, Bench(binary, Path(folder), cores[-1], arguments.rounds, arguments.seconds))


try:
    main()
except BenchError as error:
    sys.exit(f"error: {error}")
