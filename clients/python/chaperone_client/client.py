"""One agent's way to the proxy."""

import asyncio
import functools
import http.client
import inspect
import json
import os
import ssl
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, ParamSpec, TypeVar, cast
from urllib.parse import quote, urlsplit

from . import params as _params
from .errors import Held, Unreachable, from_answer, from_verdict
from .hooks import Hooks

Client = TypeVar("Client")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")

POLL_SECONDS = 0.5


@dataclass(frozen=True)
class AccessToken:
    """A key for one operation, for `expires_in` seconds."""

    token: str = field(repr=False)
    expires_in: int

    @property
    def headers(self) -> dict[str, str]:
        return {"Authorization": f"Bearer {self.token}"}


class Chaperone:
    """`url` and `key` default to the variables CHAPERONE_URL and CHAPERONE_KEY."""

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        timeout: float = 60,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self._base = (url or os.environ.get("CHAPERONE_URL", "http://127.0.0.1:8002")).rstrip("/")
        if urlsplit(self._base).scheme not in ("http", "https"):
            raise ValueError("the proxy's URL must begin with http:// or https://")
        self.key = (key or os.environ.get("CHAPERONE_KEY", "")).strip()
        if not self.key:
            raise ValueError("pass the agent's key, or set CHAPERONE_KEY")
        self._timeout, self._tls = timeout, tls
        self._session: ContextVar[dict[str, str]] = ContextVar("chaperone.session")

    def url(self, path: str = "") -> str:
        """The base URL to give a client, such as `url("openai/v1")`."""
        return f"{self._base}/{path.lstrip('/')}"

    @contextmanager
    def session(self, session_id: str | None = None, prompt: str | None = None) -> Iterator[str]:
        """Calls in this block, thread or task are one session. `prompt` is the user's own words."""
        session_id = session_id or uuid.uuid4().hex
        if not (session_id.isascii() and session_id.isprintable()):
            raise ValueError("a session's id must be printable ASCII")
        headers = {"X-Session-ID": session_id.strip()}
        if prompt:
            headers["X-User-Prompt"] = quote(prompt, errors="replace")
        before = self._session.set(headers)
        try:
            yield session_id
        finally:
            self._session.reset(before)

    def session_headers(self) -> dict[str, str]:
        """Those of the session in force, for a client that cannot be attached."""
        return dict(self._session.get({}))

    def attach(self, client: Client, *, raise_refusals: bool = True) -> Client:
        """Makes an httpx client or a requests.Session send the key and the session to the proxy.

        Turn `raise_refusals` off for one that a vendor's SDK will use: the SDK would take the
        exception for a network fault, and try again.
        """
        Hooks(self._base, lambda: self.key, self.session_headers, raise_refusals).install(client)
        return client

    def get_session(
        self, operation: str, params: Mapping[str, Any] | None = None, *, wait: float = 300
    ) -> AccessToken:
        """A short-lived token for one operation. Waits up to `wait` seconds for an approval."""
        body = {"operation": operation} | ({} if params is None else {"params": params})
        answer = self._until_decided("access", _params.to_json(body), "token", wait)
        return AccessToken(answer["token"], answer["expires_in"])

    def check(
        self, operation: str, params: Mapping[str, Any] | None = None, *, wait: float = 0
    ) -> dict[str, Any]:
        """The verdict on a call that the agent makes itself. Raises unless it is allowed."""
        body = _params.to_json({"endpoint": operation, "params": params or {}})
        return self._until_decided("secure", body, "allowed", wait)

    def secure(
        self, operation: str | None = None, *, wait: float = 0
    ) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
        """Runs the function only if the proxy allows it, as `function.<its name>` by default."""
        if callable(operation):
            raise TypeError("write the decorator with brackets: @chaperone.secure()")

        def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
            name = operation or f"function.{function.__name__}"
            signature = inspect.signature(function)

            def ask(args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
                self.check(name, _params.of_call(signature, args, kwargs), wait=wait)

            def checked(*args: Any, **kwargs: Any) -> Any:
                ask(args, kwargs)
                return function(*args, **kwargs)

            async def checked_async(*args: Any, **kwargs: Any) -> Any:
                await asyncio.to_thread(ask, args, kwargs)
                return await cast(Any, function(*args, **kwargs))

            chosen = checked_async if inspect.iscoroutinefunction(function) else checked
            return cast("Callable[Arguments, Result]", functools.wraps(function)(chosen))

        return decorate

    def _until_decided(self, route: str, body: str, proof: str, wait: float) -> dict[str, Any]:
        deadline = time.monotonic() + wait
        while not (answer := self._send("POST", route, body)).get(proof):
            refusal = from_verdict(answer)
            if not (isinstance(refusal, Held) and self._is_answered(refusal, deadline)):
                raise refusal
        return answer

    def _is_answered(self, held: Held, deadline: float) -> bool:
        while (left := deadline - time.monotonic()) > 0:
            time.sleep(min(POLL_SECONDS, left))
            status = self._send("GET", f"approvals/{quote(held.approval_id)}").get("status")
            if status != "pending":
                return True
        return False

    def _send(self, method: str, route: str, body: str | None = None) -> dict[str, Any]:
        """Not through urllib, which would follow redirects and proxy variables with the key."""
        url = urlsplit(self.url(f"gateway/{route}"))
        connection = (
            http.client.HTTPSConnection(url.netloc, timeout=self._timeout, context=self._tls)
            if url.scheme == "https"
            else http.client.HTTPConnection(url.netloc, timeout=self._timeout)
        )
        headers = {"Authorization": f"Bearer {self.key}", **self.session_headers()}
        try:
            with closing(connection):
                connection.request(method, url.path, body, headers)
                response = connection.getresponse()
                text = response.read()
            if response.status in (200, 202) and isinstance(answer := json.loads(text), dict):
                return answer
        except (OSError, http.client.HTTPException, json.JSONDecodeError) as error:
            raise Unreachable(f"no verdict from {self._base}: {error}") from error
        refusal = from_answer(text, response.getheader("retry-after"))
        raise refusal or Unreachable(f"{self._base} answered {response.status}, with no verdict")
