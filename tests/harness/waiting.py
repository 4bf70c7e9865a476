"""Tests wait for conditions, never for time."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

# Only a failing test waits this long, so it can be generous to a busy machine.
PATIENCE = 30


def wait_until(condition, what="the condition"):
    """Polls `condition` and returns its first truthy result."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return result


def at_once(count, call):
    """Runs `call(0)` to `call(count - 1)`, released together, and returns their results."""
    start = threading.Barrier(count)

    def run(index):
        start.wait()
        return call(index)

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(run, range(count)))
