"""HTTP/1.1 on a bare socket, for what a client library would tidy up or hide."""

import contextlib
import json
import socket
import struct
from dataclasses import dataclass

from tests.harness.waiting import PATIENCE


@dataclass
class Message:
    """A request or a response, as it arrived."""

    start: str
    headers: list[tuple[str, str]]
    body: bytes = b""

    def all(self, name):
        return [value for key, value in self.headers if key.lower() == name.lower()]

    def header(self, name):
        return ", ".join(self.all(name)) if self.all(name) else None

    @property
    def status_code(self):
        return int(self.start.split(" ")[1])

    @property
    def text(self):
        return self.body.decode(errors="replace")

    @property
    def json(self):
        return json.loads(self.body)


class Connection:
    """Either end of a connection. Reading past its end raises EOFError."""

    def __init__(self, sock):
        self.sock = sock
        self.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.reader = sock.makefile("rb")

    @classmethod
    def to(cls, address):
        host, port = address.rsplit(":", 1)
        return cls(socket.create_connection((host, int(port)), PATIENCE))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def send(self, data):
        self.sock.sendall(data.encode("latin-1") if isinstance(data, str) else data)

    def send_head(self, start, headers):
        lines = [start, *(f"{name}: {value}" for name, value in headers)]
        self.send("\r\n".join(lines) + "\r\n\r\n")

    def send_chunk(self, data):
        """An empty chunk ends the body."""
        self.send(b"%x\r\n%b\r\n" % (len(data), data))

    def stop_sending(self):
        with contextlib.suppress(OSError):
            self.sock.shutdown(socket.SHUT_WR)

    def read_head(self):
        start = self._line()
        fields = (line.split(":", 1) for line in iter(self._line, ""))
        return Message(start, [(name, value.strip()) for name, value in fields])

    def read_chunk(self):
        size = int(self._line().split(";")[0], 16)
        data = self._exactly(size)
        while self._line():
            pass
        return data

    def read_body(self, message):
        if message.header("transfer-encoding") == "chunked":
            return b"".join(iter(self.read_chunk, b""))
        if length := message.header("content-length"):
            return self._exactly(int(length))
        runs_to_the_end = message.start.startswith("HTTP/") and message.status_code >= 200
        return self.reader.read() if runs_to_the_end else b""

    def read_response(self):
        response = self.read_head()
        if response.status_code not in (204, 304):
            response.body = self.read_body(response)
        return response

    def wait_for_close(self):
        """Blocks until the other end leaves, and returns what it sent before that."""
        try:
            return self.reader.read()
        except ConnectionError:
            return b""

    def reset(self):
        self.sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.reader.close()
        self.sock.close()

    def close(self):
        # The shutdown wakes a thread that is blocked in a read.
        with contextlib.suppress(OSError):
            socket.socket.shutdown(self.sock, socket.SHUT_RDWR)
        self.reader.close()
        self.sock.close()

    def _line(self):
        line = self.reader.readline()
        if not line.endswith(b"\n"):
            raise EOFError
        return line.rstrip(b"\r\n").decode("latin-1")

    def _exactly(self, size):
        data = self.reader.read(size)
        if len(data) < size:
            raise EOFError
        return data


def free_port():
    """For a server that cannot be given port 0. Another process may take it first."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]
