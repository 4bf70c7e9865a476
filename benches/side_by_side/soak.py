"""Mixed traffic for minutes, with ever-new sessions and reloads. Memory must level off."""

import json
import statistics
import subprocess
import time
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

from benches.side_by_side.servers import KEY, Bench, BenchError, Server
from benches.side_by_side.streams import CHUNK
from benches.side_by_side.workloads import CHAT, REST_ORIGINS, chat_body, prose

SAMPLES = 40
# How much higher the last quarter of a run may be than the one before it.
TOLERANCE = 0.05
# A counter grows until its window is full, so each window is short beside a run.
AGENT = """
  bench:
    keys: ["${BENCH_KEY}"]
    allow: [api.refund, api.chat]
    rate: 1000000/10s
    budget: {tokens: 1000000000000/10s}
    redact: [EMAIL_ADDRESS, SECRET]
"""
OPERATIONS = REST_ORIGINS.policy.partition("operations:")[2]
EVENTS = f"data: {json.dumps(CHUNK)}\\n\\n" * 20 + "data: [DONE]\\n\\n"
BACKEND = f"""
default_type application/json;
location = {REST_ORIGINS.path} {{ return 200 '{REST_ORIGINS.answer}'; }}
if ($http_x_stream) {{ rewrite ^ /events last; }}
location = /events {{ internal; default_type text/event-stream; return 200 '{EVENTS}'; }}
return 200 '{CHAT.answer}';
"""


def policy(reloads: int) -> str:
    """Each reload brings an agent that no earlier policy had."""
    return f"agents:{AGENT}  passing{reloads}: {{allow: [api.chat]}}\noperations:{OPERATIONS}"


def run(bench: Bench) -> None:
    workload, seconds = replace(CHAT, policy=policy(0)), round(bench.minutes * 60)
    with (
        bench.backend_with(BACKEND) as backend,
        bench.chaperone(backend.port, workload) as chaperone,
        start_load(chaperone, seconds) as load,
    ):
        started, samples = time.monotonic(), []
        try:
            for sample in range(1, SAMPLES + 1):
                time.sleep(max(0, started + seconds * sample / SAMPLES - time.monotonic()))
                samples.append(chaperone.resident_megabytes())
                print(f"  {time.monotonic() - started:6.0f} s {samples[-1]:6.1f} MB", flush=True)
                bench.reconfigure(chaperone, backend.port, replace(workload, policy=policy(sample)))
            output, _ = load.communicate()
        finally:
            load.kill()
    calls, refused, failed = map(int, output.splitlines()[-1].split())
    print(f"  {calls:,} calls, {refused:,} of them refused as planned, and {SAMPLES} reloads")
    if failed or not 0 < refused < calls:
        raise BenchError(f"{failed} calls failed, and {refused} of {calls} were refused")
    quarter = SAMPLES // 4
    before = statistics.median(samples[-2 * quarter : -quarter])
    last = statistics.median(samples[-quarter:])
    growth = f"{before:.1f} MB in the third quarter, and {last:.1f} MB in the last"
    if last > before * (1 + TOLERANCE):
        raise BenchError(f"memory has not levelled off: {growth}")
    print(f"  memory has levelled off: {growth}")


def start_load(chaperone: Server, seconds: int) -> "subprocess.Popen[str]":
    script = Path(__file__).with_name("soak.lua")
    options = ["-t1", "-c16", f"-d{seconds}s", "--timeout", "30s", "-s", str(script)]
    stream = chat_body([f"Case @CALL@. {prose(840)}"], stream=True)
    texts = [KEY, REST_ORIGINS.body, quote(REST_ORIGINS.prompt, safe="@"), CHAT.body, stream]
    command = ["wrk", *options, f"http://127.0.0.1:{chaperone.port}", "--", *texts]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
