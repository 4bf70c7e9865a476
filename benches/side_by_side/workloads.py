"""The policies, calls and answers of the scenarios.

In a body or a prompt, @CALL@ becomes the number of the call and @SESSION@ that of its session.
In an answer, nginx turns $request_id into 32 random digits. So no cache sees the same text twice.
"""

import json
import random
from dataclasses import dataclass, replace

SENTENCES = """\
The parcel arrived two days late, and one corner of the box was crushed.
She asked whether the blue model (the one with the steel handle) is back in stock.
We agreed on a partial refund; the customer keeps the lamp.
It's the second time this month that the courier left it with a neighbour.
Please update the order and select the cheaper shipping from the list.
The invoice shows 3 items at 19.90 each, but only two were delivered.
He couldn't find the return label, so a new one went out by post.
A colleague checked the photos and confirmed that the screen is cracked.
Delivery is expected on Thursday, between 9:00 and 13:00.
Thanks for your patience while we looked into this!""".splitlines()


def prose(size: int, seed: int = 0) -> str:
    sentences = random.Random(seed).choices(SENTENCES, k=size // 40 + 1)
    return " ".join(sentences)[:size]


@dataclass(frozen=True)
class Workload:
    protocol: str
    policy: str
    path: str
    body: str
    answer: str
    prompt: str = ""
    calls_per_session: int = 100


REST_POLICY = r"""
agents:
  bench: {keys: ["${BENCH_KEY}"], allow: [api.refund], rate: 1000000/10s}
operations:
  api.refund:
    match: POST /refunds
    schema:
      required: [customer_id, amount]
      properties:
        customer_id: {type: string}
        order: {type: string}
        amount: {type: number}
        currency: {type: string}
        note: {type: string}
    guards:
      amount: {min: 0, max: 500}
      customer_id: {pattern: '^\d+$'}
      currency: {allowed: [EUR, USD]}
    rate: 1000000/10s
"""

REST = Workload(
    protocol="rest",
    policy=REST_POLICY,
    path="/refunds",
    body=json.dumps(
        {
            "customer_id": "7@SESSION@",
            "order": "order-@CALL@",
            "amount": 49.95,
            "currency": "EUR",
            "note": f"Case @CALL@. {prose(905)}",
        }
    ),
    answer='{"id": "$request_id", "status": "accepted", "message": "The refund is on its way."}',
)

REST_ORIGINS = replace(
    REST,
    policy=REST_POLICY
    + "    origins: {customer_id: [user, backend]}\n"
    + "    returns: {trusted: [id, status]}\n",
    prompt="Please refund the damaged orders of customer 7@SESSION@ today",
)


def chat_body(turns: list[str], *, stream: bool = False) -> str:
    roles = ["user", "assistant"]
    messages = [{"role": "system", "content": "You answer the customers of a shop."}]
    messages += [{"role": roles[n % 2], "content": turn} for n, turn in enumerate(turns)]
    request = {"model": "gpt-4o-mini", "max_tokens": 256, "stream": stream, "messages": messages}
    return json.dumps(request)


CHAT = Workload(
    protocol="openai",
    policy="""
agents:
  bench:
    keys: ["${BENCH_KEY}"]
    allow: [api.chat]
    budget: {tokens: 1000000000000/1h}
    redact: [EMAIL_ADDRESS, US_SSN, CREDIT_CARD, SECRET]
""",
    path="/v1/chat/completions",
    body=chat_body([f"Case @CALL@, from customer@SESSION@@example.com. {prose(810)}"]),
    answer=json.dumps(
        {
            "id": "chatcmpl-$request_id",
            "object": "chat.completion",
            "created": 1767225600,
            "model": "gpt-4o-mini",
            "choices": [
                {
                    "index": 0,
                    "message": {"role": "assistant", "content": "A new lamp is on its way."},
                    "finish_reason": "stop",
                }
            ],
            "usage": {"prompt_tokens": 210, "completion_tokens": 8, "total_tokens": 218},
        }
    ),
)
