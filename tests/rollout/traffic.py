"""What the tests of shadow mode, recording and other policies share."""

import json

from tests.harness import allowed, wait_until

RECORDING = "recording: true"


def stats(proxy):
    return allowed(proxy.admin("GET", "/stats")).json()


def spared(proxy, response):
    """What would have stopped a call that went through, if anything."""
    return proxy.records(allowed(response))[0].get("shadow")


def recorded(proxy):
    """Stops the proxy, which writes all that is queued."""
    assert proxy.stop() == 0
    return proxy


def wait_for_recorded(proxy, calls):
    wait_until(lambda: stats(proxy)["recording"]["calls"] >= calls, "the calls to be recorded")


def as_json(proxy, *arguments, code=0):
    done = proxy.cli(*arguments, "--json")
    assert done.returncode == code, done.output
    return json.loads(done.stdout)


def changes(comparison):
    return [
        (own["calls"], own["operation"], own["before"]["outcome"], own["after"]["outcome"])
        for own in comparison["changes"]
    ]
