"""Real parts for end-to-end tests: the binary, a recording backend and a Redis server.

    POLICY = '''
    operations:
      api.refund: {match: POST /refunds}
    agents:
      bot: {keys: ["${BOT_KEY}"], allow: ["api.*"]}
    '''

    def test_an_allowed_call_reaches_the_backend(chaperone, backend):
        backend.on("/refunds", Reply(json={"id": 7}))
        proxy = chaperone(POLICY)
        assert proxy.post("/refunds", json={"amount": 5}).json() == {"id": 7}
        assert backend.last.json == {"amount": 5}

The fixtures are in tests/conftest.py. A test that also asks for `store` runs on both stores.
"""

from tests.harness.backend import Backend, Reply, Request
from tests.harness.proxy import BINARY, ROOT, Proxy, key_of
from tests.harness.redis import Redis
from tests.harness.verdicts import allowed, refused
from tests.harness.waiting import at_once, wait_until
from tests.harness.wire import Connection, Message

__all__ = [
    "BINARY",
    "ROOT",
    "Backend",
    "Connection",
    "Message",
    "Proxy",
    "Redis",
    "Reply",
    "Request",
    "allowed",
    "at_once",
    "key_of",
    "refused",
    "wait_until",
]
