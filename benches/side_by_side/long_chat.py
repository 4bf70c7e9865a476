"""The time that a proxy adds to one long conversation, sent one call at a time."""

import time
from contextlib import closing
from http.client import HTTPConnection
from statistics import median, quantiles

from benches.side_by_side.servers import KEY, Bench, BenchError, Server
from benches.side_by_side.workloads import CHAT, chat_body, prose

BODY = chat_body([f"Case @CALL@. {prose(1950, seed)}" for seed in range(201)])
CALLS_PER_ROUND = 100


def run(bench: Bench) -> None:
    with (
        bench.backend(CHAT) as backend,
        bench.nginx(backend.port) as nginx,
        bench.chaperone(backend.port, CHAT) as chaperone,
    ):
        calls = bench.rounds * CALLS_PER_ROUND
        direct = median(milliseconds(backend, calls))
        print(" " * 12 + "".join(f"{h:>13}" for h in ["added ms", "p50 ms", "p99 ms", "peak MB"]))
        for server in [nginx, chaperone]:
            times = milliseconds(server, calls)
            print(
                f"  {server.name:10}{median(times) - direct:13.2f}{median(times):13.2f}"
                f"{quantiles(times, n=100, method='inclusive')[-1]:13.2f}"
                f"{server.peak_megabytes():13.0f}"
            )


def milliseconds(server: Server, calls: int) -> list[float]:
    headers = {"Authorization": f"Bearer {KEY}", "Content-Type": "application/json"}
    times = []
    with closing(HTTPConnection("127.0.0.1", server.port, timeout=60)) as connection:
        for call in range(calls + 1):
            body = BODY.replace("@CALL@", str(call)).encode()
            start = time.perf_counter()
            connection.request("POST", CHAT.path, body, headers)
            response = connection.getresponse()
            answer = response.read()
            times.append((time.perf_counter() - start) * 1000)
            if response.status != 200:
                raise BenchError(f"{server.name} answered {response.status}: {answer.decode()}")
    # The first call opens the connections.
    return times[1:]
