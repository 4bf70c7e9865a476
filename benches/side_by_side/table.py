"""The three kinds of call through one Chaperone process, beside nginx and the peers."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from pathlib import Path
from statistics import median

from benches.side_by_side import chart, peers
from benches.side_by_side.servers import Bench, Server
from benches.side_by_side.throughput import measure, report
from benches.side_by_side.workloads import CHAT, REST, REST_ORIGINS

Peer = Callable[[Bench, int], AbstractContextManager[Server]]

ROWS = [
    ("REST: schema, patterns, guards and rates", REST),
    ("REST: also origins, with results remembered", REST_ORIGINS),
    ("Chat: token budget, injection flagging and redaction", CHAT),
]
PEERS: list[list[Peer]] = [[peers.haproxy, peers.modsecurity], [], [peers.litellm, peers.portkey]]


def run(bench: Bench) -> None:
    groups: list[chart.Group] = []
    with ExitStack() as whole:
        backends = [
            whole.enter_context(bench.within(f"row-{n}").backend(workload))
            for n, (_, workload) in enumerate(ROWS)
        ]
        chaperone = whole.enter_context(bench.chaperone(backends[0].port, REST))
        for n, ((title, workload), backend) in enumerate(zip(ROWS, backends, strict=True)):
            row = bench.within(f"row-{n}")
            bench.reconfigure(chaperone, backend.port, workload)
            with ExitStack() as stack:
                servers = [stack.enter_context(row.nginx(backend.port)), chaperone]
                for peer in PEERS[n] if "PEERS" in os.environ else []:
                    servers.append(stack.enter_context(peer(row, backend.port)))
                rounds = measure(replace(bench, first_round=n * 100), servers, workload)
                print(f"\n  {title}")
                report(rounds)
            cpu = {server.name: median(r.cpu_us for r in rounds[server]) for server in servers}
            groups.append((title, {name: each / cpu["nginx"] for name, each in cpu.items()}))
    if "PEERS" in os.environ:
        print()
        for name, checks in peers.CHECKS.items():
            print(f"  {name} checks {checks}.")
    if path := os.environ.get("CHART"):
        Path(path).write_text(chart.bars(groups))
