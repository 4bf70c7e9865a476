"""Stands in for a support agent: it looks up shipped orders, and refunds a part of some."""

import json
import os
from typing import Any
from urllib.request import ProxyHandler, Request, build_opener

SHOP = "http://127.0.0.1:8002/shop"


def call(path: str, body: dict[str, object] | None = None) -> Any:
    headers = {
        "Authorization": f"Bearer {os.environ['AGENT_KEY']}",
        "Content-Type": "application/json",
    }
    request = Request(SHOP + path, json.dumps(body).encode() if body else None, headers)
    with build_opener(ProxyHandler({})).open(request) as response:
        print(response.status, request.get_method(), path)
        return json.load(response)


for listed, amount in zip(call("/orders?status=shipped"), [12.5, 30, 45], strict=False):
    order = call(f"/orders/{listed['id']}")
    call("/refunds", {"order_id": order["id"], "amount": amount, "reason": "It arrived late"})
