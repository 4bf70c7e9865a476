"""What a call costs when one thing at a time is ten times larger, or served by two threads."""

import json
import re
import subprocess
import time
from dataclasses import replace
from statistics import median

from benches.side_by_side.servers import Bench
from benches.side_by_side.throughput import load, measure
from benches.side_by_side.workloads import REST, REST_ORIGINS, Workload, prose

HEADINGS = ["CPU µs/call", "x nginx", "calls/s", "start s", "peak MB"]


def with_note(size: int) -> Workload:
    body = json.loads(REST_ORIGINS.body) | {"note": f"Case @CALL@. {prose(size)}"}
    return replace(REST_ORIGINS, body=json.dumps(body))


def with_policy_of(count: int) -> Workload:
    """`count` agents and `count` operations. The agent that calls has a grant for each."""
    others = range(count - 1)
    agents = "".join(
        f'  agent-{n}: {{keys: ["sha256:{n:064x}"], allow: [api.item{n}]}}\n' for n in others
    )
    operations = "".join(
        f'  api.item{n}: {{match: "POST /items{n}/{{id}}", guards: {{id: {{max: {n}}}}}}}\n'
        for n in others
    )
    grants = "".join(f"api.item{n}, " for n in others)
    policy = REST_ORIGINS.policy.replace("allow: [", f"allow: [{grants}")
    policy = policy.replace("operations:\n", f"{agents}operations:\n{operations}")
    return replace(REST_ORIGINS, policy=policy)


def with_wildcards(count: int) -> Workload:
    """The same, but each of the other agents may use every operation."""
    workload = with_policy_of(count)
    policy = re.sub(r"allow: \[api\.item\d+\]}", "allow: [api.*]}", workload.policy)
    return replace(workload, policy=policy)


CASES = {
    "as usual, with 10 agents and operations": with_policy_of(10),
    "a body of 10 KB": with_note(10_000),
    "a body of 100 KB": replace(with_note(100_000), calls_per_session=10),
    "1,000 agents and operations": with_policy_of(1000),
    "10,000 agents and operations": with_policy_of(10_000),
    "the same, each granted all by a wildcard": with_wildcards(10_000),
    "ten times the sessions": replace(REST_ORIGINS, calls_per_session=10),
    "ten times a session's history": replace(REST_ORIGINS, calls_per_session=1000),
}


def run(bench: Bench) -> None:
    print(" " * 44 + "".join(f"{h:>13}" for h in HEADINGS))
    for number, (name, workload) in enumerate(CASES.items()):
        row(name, bench.within(f"case-{number}"), workload)
    for seconds in [1, 10]:
        audit_log(bench.within(f"log-{seconds}"), seconds)


def threads(bench: Bench) -> None:
    print(" " * 44 + "".join(f"{h:>13}" for h in HEADINGS))
    for count in [1, 2]:
        row(f"threads: {count}", replace(bench.within(f"threads-{count}"), threads=count), REST)


def row(name: str, bench: Bench, workload: Workload) -> None:
    with bench.backend(workload) as backend, bench.nginx(backend.port) as nginx:
        began = time.perf_counter()
        with bench.chaperone(backend.port, workload) as chaperone:
            start = time.perf_counter() - began
            plain, rounds = measure(bench, [nginx, chaperone], workload).values()
            cpu_us = median(r.cpu_us for r in rounds)
            print(
                f"  {name:42}{cpu_us:13.1f}{cpu_us / median(r.cpu_us for r in plain):13.2f}"
                f"{median(r.calls_per_second for r in rounds):13,.0f}"
                f"{start:13.2f}{chaperone.peak_megabytes():13.0f}"
            )


def audit_log(bench: Bench, seconds: int) -> None:
    with bench.backend(REST) as backend:
        with bench.chaperone(backend.port, REST) as chaperone:
            calls = load(chaperone, REST, seconds, number=1).calls_per_second * seconds
        began = time.perf_counter()
        with bench.chaperone(backend.port, REST):
            start = time.perf_counter() - began
    verify = [str(bench.binary), "audit", "verify", "-c", str(bench.folder / "proxy.yaml")]
    began = time.perf_counter()
    subprocess.run(verify, check=True, capture_output=True)
    each = (time.perf_counter() - began) * 1e6 / calls
    print(f"  a log of {calls:,.0f} calls: {start:.2f} s to start, {each:.1f} µs each to verify")
