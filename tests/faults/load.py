"""Agents that keep calling on open connections, and never repeat a call that fails."""

import json
import threading
import uuid

from tests.harness import Connection, key_of, wait_until


class Caller:
    """One keep-alive connection. It connects anew only when an answer tells it to."""

    def __init__(self, address):
        self._address = address
        self._connection = None

    def call(self, line, agent="bot", body=None, headers=()):
        """The answer. Its `request_id` is in `self.last_id` before anything is sent."""
        self.last_id = uuid.uuid4().hex
        body = b"" if body is None else json.dumps(body).encode()
        self._connection = self._connection or Connection.to(self._address)
        fields = {
            "Host": "proxy",
            "Authorization": f"Bearer {key_of(agent)}",
            "X-Request-ID": self.last_id,
            "Content-Type": "application/json",
            "Content-Length": len(body),
            **dict(headers),
        }
        self._connection.send_head(f"{line} HTTP/1.1", fields.items())
        self._connection.send(body)
        answer = self._connection.read_response()
        if answer.header("connection") == "close":
            self.close()
        return answer

    def close(self):
        if self._connection:
            self._connection.close()
        self._connection = None


class Load:
    """A thread for each line, such as "POST /pay". The last one connects anew for each call."""

    def __init__(self, proxy, lines):
        self.answers = []
        self.errors = []
        self._stop = threading.Event()
        self._threads = [
            threading.Thread(target=self._call, args=(proxy.address, line, n < len(lines) - 1))
            for n, line in enumerate(lines)
        ]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        self.wait_for_more()
        return self

    def __exit__(self, *_):
        self._stop.set()
        for thread in self._threads:
            thread.join()

    def wait_for_more(self, count=30):
        wanted = len(self.answers) + count
        wait_until(lambda: len(self.answers) >= wanted or self.errors, "more answers")
        assert self.errors == []

    def ids(self, status=200):
        return {request_id for request_id, got in self.answers if got == status}

    def _call(self, address, line, keeps_alive):
        caller = Caller(address)
        try:
            while not self._stop.wait(0.002):
                status = caller.call(line).status_code
                self.answers.append((caller.last_id, status))
                if not keeps_alive:
                    caller.close()
        except (OSError, EOFError) as error:
            self.errors.append(error)
        finally:
            caller.close()


def seen_by(backend):
    return [request.header("x-request-id") for request in list(backend.requests)]


def allowed_in_log(proxy):
    return [record["request_id"] for record in proxy.audit() if record.get("allowed")]
