"""A backend that records exactly what reached it, and answers as well or as badly as it is told."""

import contextlib
import gzip
import json
import socket
import threading
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from http import HTTPStatus

import brotli
import h2.config
import h2.connection
import h2.events
import zstandard

from tests.harness.waiting import wait_until
from tests.harness.wire import Connection, Message

COMPRESS = {
    "gzip": gzip.compress,
    "deflate": zlib.compress,
    "br": lambda data: brotli.compress(data, quality=4),
    "zstd": zstandard.compress,
}


@dataclass
class Request(Message):
    connection: Connection | None = None

    @property
    def method(self):
        return self.start.split(" ")[0]

    @property
    def target(self):
        return self.start.split(" ")[1]

    @property
    def version(self):
        return self.start.split(" ")[2]

    @property
    def path(self):
        return self.target.split("?")[0]


@dataclass
class Reply:
    """An answer. Give one of `json`, `body` and `chunks`."""

    status: int = 200
    headers: dict[str, str] | list[tuple[str, str]] = field(default_factory=list)
    json: object = None
    body: bytes | str = b""
    # Each is sent as soon as it is yielded, so a generator can hold a stream open.
    chunks: Iterable[bytes] | None = None
    # A key of COMPRESS, applied to `json` or `body`.
    encoding: str | None = None
    # Closes the connection in place of the last chunk, or halfway through the body.
    cut: bool = False

    def render(self):
        headers = list(self.headers.items() if isinstance(self.headers, dict) else self.headers)
        body = self.body.encode() if isinstance(self.body, str) else self.body
        if self.json is not None:
            body = json.dumps(self.json).encode()
            headers.append(("Content-Type", "application/json"))
        if self.encoding:
            body = COMPRESS[self.encoding](body)
            headers.append(("Content-Encoding", self.encoding))
        if self.chunks is None and self.status not in (204, 304):
            headers.append(("Content-Length", str(len(body))))
        return headers, body


def hang(request):
    """Never answers."""
    request.connection.wait_for_close()


def reset(request):
    """Takes the call, then drops the connection without a word."""
    request.connection.reset()


def endless_stream(event):
    """An answer that sends one server-sent event, and then stays open."""

    def answer(request):
        headers = [("Content-Type", "text/event-stream"), ("Transfer-Encoding", "chunked")]
        request.connection.send_head("HTTP/1.1 200 OK", headers)
        request.connection.send_chunk(event)
        hang(request)

    return answer


def dribble(data):
    """Chunks of one byte each."""
    return [bytes([byte]) for byte in data]


class Backend:
    """Speaks HTTP/1.1. Given an `ssl.SSLContext` it speaks TLS, and HTTP/2 if that offers it."""

    def __init__(self, tls=None):
        self.requests: list[Request] = []
        self.connections: list[Connection] = []
        self.default = Reply(json={"ok": True})
        self._answers = {}
        self._tls = tls
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=256)
        self.port = self._listener.getsockname()[1]
        self.url = f"https://localhost:{self.port}" if tls else f"http://127.0.0.1:{self.port}"
        threading.Thread(target=self._accept, daemon=True).start()

    def on(self, path, answer):
        """`answer` is a Reply, or a function of the Request that returns one.

        A function may instead write to `request.connection` and return None, which closes it.
        """
        self._answers[path] = answer

    @property
    def last(self):
        return self.requests[-1]

    def wait_for_requests(self, count):
        wait_until(lambda: len(self.requests) >= count, f"{count} requests at the backend")

    def close_connections(self):
        for connection in list(self.connections):
            connection.close()

    def stop(self):
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.close_connections()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                sock, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=(sock,), daemon=True).start()

    def _serve(self, sock):
        # The proxy, or a test, may close the connection at any point.
        with contextlib.suppress(OSError, EOFError, ValueError):
            if self._tls:
                sock = self._tls.wrap_socket(sock, server_side=True)
            with Connection(sock) as connection:
                self.connections.append(connection)
                if self._tls and sock.selected_alpn_protocol() == "h2":
                    self._serve_http2(connection)
                else:
                    self.serve_http1(connection)

    def _answer(self, request):
        self.requests.append(request)
        answer = self._answers.get(request.path, self.default)
        return answer(request) if callable(answer) else answer

    def serve_http1(self, connection):
        while True:
            head = connection.read_head()
            request = Request(head.start, head.headers, connection.read_body(head), connection)
            if (reply := self._answer(request)) is None:
                return
            headers, body = reply.render()
            start = f"HTTP/1.1 {reply.status} {HTTPStatus(reply.status).phrase}"
            if reply.chunks is not None:
                connection.send_head(start, [*headers, ("Transfer-Encoding", "chunked")])
                for chunk in filter(None, reply.chunks):
                    connection.send_chunk(chunk)
                if not reply.cut:
                    connection.send_chunk(b"")
            else:
                connection.send_head(start, headers)
                if request.method != "HEAD":
                    connection.send(body[: len(body) // 2] if reply.cut else body)
            if reply.cut:
                return

    def _serve_http2(self, connection):
        config = h2.config.H2Configuration(client_side=False, header_encoding="latin-1")
        peer = h2.connection.H2Connection(config)
        peer.initiate_connection()
        requests, unsent = {}, {}
        while data := connection.reader.read1():
            for event in peer.receive_data(data):
                if isinstance(event, h2.events.RequestReceived):
                    pseudo = dict(event.headers)
                    start = f"{pseudo[':method']} {pseudo[':path']} HTTP/2"
                    requests[event.stream_id] = Request(start, event.headers, b"", connection)
                elif isinstance(event, h2.events.DataReceived):
                    requests[event.stream_id].body += event.data
                    peer.acknowledge_received_data(event.flow_controlled_length, event.stream_id)
                elif isinstance(event, h2.events.StreamEnded):
                    request = requests.pop(event.stream_id)
                    if (reply := self._answer(request)) is None:
                        return
                    headers, body = reply.render()
                    peer.send_headers(event.stream_id, [(":status", str(reply.status)), *headers])
                    body = b"".join(reply.chunks or [body]) if request.method != "HEAD" else b""
                    unsent[event.stream_id] = (memoryview(body), reply.cut)
            _send_what_the_windows_allow(peer, unsent)
            connection.send(peer.data_to_send())


def _send_what_the_windows_allow(peer, unsent):
    for stream, (body, cut) in list(unsent.items()):
        while size := min(
            len(body), peer.local_flow_control_window(stream), peer.max_outbound_frame_size
        ):
            peer.send_data(stream, bytes(body[:size]))
            body = body[size:]
        unsent[stream] = (body, cut)
        if not body:
            del unsent[stream]
            if cut:
                peer.reset_stream(stream, error_code=2)
            else:
                peer.end_stream(stream)
