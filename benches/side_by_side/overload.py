"""Memory while far more is uploaded than there is room for, to a backend that reads nothing."""

import json
import socket
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from http.client import HTTPConnection

from benches.side_by_side.servers import KEY, Bench, BenchError, Server
from benches.side_by_side.workloads import REST, prose

UPLOADS = 300
BODY_BYTES = 8_000_000


def run(bench: Bench) -> None:
    body = json.dumps({"customer_id": "7", "amount": 5, "note": prose(BODY_BYTES)}).encode()
    with (
        socket.create_server(("127.0.0.1", 0), backlog=UPLOADS) as backend,
        bench.chaperone(backend.getsockname()[1], REST) as chaperone,
        ThreadPoolExecutor(UPLOADS) as agents,
    ):
        statuses = Counter(agents.map(partial(upload, chaperone), [body] * UPLOADS))
        if set(statuses) != {503, 504}:
            raise BenchError(f"each upload should be shed or time out, but they got {statuses}")
        print(
            f"  {UPLOADS * len(body) / 1e6:.0f} MB offered: {statuses[503]} uploads shed,"
            f" {statuses[504]} held until they timed out, peak {chaperone.peak_megabytes():.0f} MB"
        )


def upload(chaperone: Server, body: bytes) -> int:
    headers = {"Authorization": f"Bearer {KEY}", "Content-Type": "application/json"}
    with closing(HTTPConnection("127.0.0.1", chaperone.port, timeout=300)) as agent:
        # The proxy reads on for only a few seconds after a refusal.
        with suppress(ConnectionError):
            agent.request("POST", REST.path, body, headers)
        return agent.getresponse().status
