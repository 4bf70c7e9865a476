"""A few rounds of `tests/kills`."""

import random

from tests.faults.kills import CONFIG, kill_over_and_over, policy_for
from tests.faults.load import allowed_in_log
from tests.harness.backend import hang


def test_nothing_is_lost_or_used_twice_over_several_kills(chaperone, backend, store):
    rounds = kill_over_and_over(chaperone(policy_for(3), CONFIG), backend, 3, random.Random(1))
    assert len(list(rounds)) == 3


def test_a_read_is_on_record_when_it_arrives(chaperone, backend):
    proxy = chaperone(policy_for(1))
    backend.default = lambda request: proxy.process.kill() or hang(request)
    with proxy.connect() as connection:
        headers = [("Host", "proxy"), ("X-Request-ID", "fatal"), *proxy.headers("bot0").items()]
        connection.send_head("GET /read HTTP/1.1", headers)
        connection.wait_for_close()
    assert allowed_in_log(proxy) == ["fatal"]
