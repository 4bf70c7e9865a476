"""/ws/events, through a real WebSocket client."""

import json
import re

import pytest
from websockets.exceptions import ConnectionClosedError, InvalidStatus
from websockets.sync.client import connect

from tests.harness import allowed, at_once, key_of
from tests.harness.waiting import PATIENCE
from tests.operators.shop import CONFIG


def listen(proxy, operator="vera", query="", **rest):
    url = proxy.admin_url.replace("http", "ws") + "/ws/events" + query
    return connect(url, additional_headers=proxy.headers(operator), proxy=None, **rest)


def receive(socket):
    return json.loads(socket.recv(PATIENCE))


def call(proxy, name, ticket=1):
    return proxy.get(f"/tickets/{ticket}", headers={"X-Request-ID": name})


def test_the_history_comes_first_and_then_each_event(proxy):
    call(proxy, "earlier")
    with listen(proxy) as socket:
        call(proxy, "later", 101)
        history, event = receive(socket), receive(socket)
        assert history["type"] == "history"
        assert [past["request_id"] for past in history["events"]] == ["earlier"]
        assert (event["type"], event["request_id"]) == ("event", "later")
        assert (event["allowed"], event["blocked_by"]) == (False, "parameter_guards")
        assert socket.ping().wait(PATIENCE)
    with listen(proxy) as again:
        assert len(receive(again)["events"]) == 2


def test_a_reader_who_joins_amid_calls_sees_each_exactly_once(proxy):
    def work(index):
        if index > 0:
            return [call(proxy, f"{index}-{number}") for number in range(10)]
        with listen(proxy) as socket:
            seen = receive(socket)["events"]
            while len(seen) < 40:
                seen.append(receive(socket))
            call(proxy, "last")
            return [event["request_id"] for event in [*seen, receive(socket)]]

    seen = at_once(5, work)[0]
    assert (len(set(seen)), seen[-1]) == (41, "last")


def test_a_browser_offers_its_token_as_a_subprotocol(proxy):
    offered = ["chaperone", f"bearer.{key_of('vera')}"]
    with listen(proxy, None, subprotocols=offered, origin=proxy.admin_url) as socket:
        assert socket.subprotocol == "chaperone"
        assert receive(socket) == {"type": "history", "events": []}


@pytest.mark.parametrize(
    ("how", "status"),
    [
        ({"operator": None}, 401),
        ({"operator": "bot"}, 401),
        ({"operator": None, "query": f"?token={key_of('vera')}"}, 401),
        ({"origin": "https://ops.example.com"}, 403),
    ],
)
def test_a_stranger_or_another_origin_cannot_listen(proxy, how, status):
    with pytest.raises(InvalidStatus) as refusal:
        listen(proxy, **how)
    assert refusal.value.response.status_code == status


def test_a_reader_whose_token_is_withdrawn_gets_no_further_event(proxy):
    with listen(proxy) as socket:
        receive(socket)
        proxy.write_config(re.sub(".*vera.*\n", "", CONFIG))
        proxy.reload()
        allowed(call(proxy, "private"))
        with pytest.raises(ConnectionClosedError, match="no longer valid"):
            receive(socket)
