"""Memory while 1,000 chat streams are open at once, each carrying tokens."""

import json
import socket
from contextlib import ExitStack, closing
from http.client import HTTPConnection, HTTPResponse, parse_headers

from benches.side_by_side.servers import KEY, Bench, BenchError, Server
from benches.side_by_side.workloads import CHAT, chat_body, prose

STREAMS = 1000
TOKENS = 50
HEAD = b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nTransfer-Encoding: chunked\r\n\r\n"
CHUNK = {
    "id": "chatcmpl-1",
    "object": "chat.completion.chunk",
    "created": 1767225600,
    "model": "gpt-4o-mini",
    "choices": [{"index": 0, "delta": {"content": " token"}, "finish_reason": None}],
}
EVENT = f"data: {json.dumps(CHUNK)}\n\n".encode()


def run(bench: Bench) -> None:
    with ExitStack() as stack:
        provider = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        provider.settimeout(30)
        chaperone = stack.enter_context(bench.chaperone(provider.getsockname()[1], CHAT))

        streams = [open_stream(chaperone, provider, 0, stack)]
        with_one = chaperone.peak_megabytes()
        streams += [open_stream(chaperone, provider, n, stack) for n in range(1, STREAMS)]
        for _ in range(TOKENS):
            for source, _response in streams:
                send_token(source)
            for _source, response in streams:
                receive_token(response)

        peak = chaperone.peak_megabytes()
        each = (peak - with_one) * 1000 / (STREAMS - 1)
        print(f"  peak {peak:.0f} MB: {with_one:.0f} MB with one stream, {each:.0f} KB each more")


def open_stream(
    chaperone: Server, provider: socket.socket, number: int, stack: ExitStack
) -> tuple[socket.socket, HTTPResponse]:
    agent = stack.enter_context(closing(HTTPConnection("127.0.0.1", chaperone.port, timeout=30)))
    return begin(agent, provider, chat_body([prose(840, number)], stream=True), stack)


def begin(
    agent: HTTPConnection, provider: socket.socket, body: str, stack: ExitStack
) -> tuple[socket.socket, HTTPResponse]:
    """Plays both the agent and the provider, up to the first token."""
    headers = {"Authorization": f"Bearer {KEY}", "Content-Type": "application/json"}
    agent.request("POST", CHAT.path, body, headers)
    try:
        source = stack.enter_context(provider.accept()[0])
    except TimeoutError:
        refusal = agent.getresponse().read().decode()
        raise BenchError(f"a stream was not forwarded: {refusal}") from None
    with source.makefile("rb") as request:
        request.readline()
        request.read(int(parse_headers(request)["Content-Length"]))
    source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    source.sendall(HEAD)
    send_token(source)

    response = agent.getresponse()
    if response.status != 200:
        raise BenchError(f"a stream got {response.status}: {response.read().decode()}")
    receive_token(response)
    return source, response


def send_token(source: socket.socket) -> None:
    source.sendall(b"%x\r\n%b\r\n" % (len(EVENT), EVENT))


def receive_token(response: HTTPResponse) -> None:
    if response.read(len(EVENT)) != EVENT:
        raise BenchError("a stream did not carry its token")
