"""Hooks into httpx and requests. Neither is imported, so neither has to be installed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from .errors import from_answer

KEY_HEADERS = ("authorization", "x-api-key", "api-key", "x-goog-api-key")
SESSION_HEADERS = ("X-Session-ID", "X-User-Prompt")
PORTS = {"http": 80, "https": 443}


@dataclass(frozen=True)
class Hooks:
    base_url: str
    key: Callable[[], str]
    session_headers: Callable[[], dict[str, str]]
    raise_refusals: bool

    def install(self, client: Any) -> None:
        if hasattr(client, "event_hooks"):
            is_async = hasattr(client, "aclose")
            hooks = client.event_hooks
            hooks["request"].append(self._prepare_async if is_async else self.prepare)
            hooks["response"].append(self._check_async if is_async else self._check)
        elif hasattr(client, "get_adapter"):
            client.mount(self.base_url, _Adapter(self, client.get_adapter(self.base_url)))
        else:
            raise TypeError(
                f"cannot attach to {type(client).__name__}: pass an httpx client or a "
                "requests.Session, and give that to a vendor's SDK as its HTTP client"
            )

    def prepare(self, request: Any) -> None:
        if not self._is_proxy(request.url):
            # A redirect would carry the user's prompt to another host.
            for name in SESSION_HEADERS:
                request.headers.pop(name, None)
            return
        request.headers.update(self.session_headers())
        if not any(name in request.headers for name in KEY_HEADERS):
            request.headers["Authorization"] = f"Bearer {self.key()}"

    def may_refuse(self, response: Any) -> bool:
        return (
            self.raise_refusals
            and response.status_code >= 400
            and self._is_proxy(response.request.url)
            and response.headers.get("content-type", "").startswith("application/json")
        )

    def _is_proxy(self, url: object) -> bool:
        own, other = urlsplit(self.base_url), urlsplit(str(url))
        origins = {(u.scheme, u.hostname, u.port or PORTS.get(u.scheme)) for u in (own, other)}
        return len(origins) == 1 and f"{other.path}/".startswith(f"{own.path}/")

    def _check(self, response: Any) -> None:
        if self.may_refuse(response):
            _raise_if_refused(response, response.read())

    async def _prepare_async(self, request: Any) -> None:
        self.prepare(request)

    async def _check_async(self, response: Any) -> None:
        if self.may_refuse(response):
            _raise_if_refused(response, await response.aread())


@dataclass(frozen=True)
class _Adapter:
    hooks: Hooks
    inner: Any

    def send(self, request: Any, **options: Any) -> Any:
        # A copy, so that a redirect is built from a request without the added headers.
        request = request.copy()
        self.hooks.prepare(request)
        response = self.inner.send(request, **options)
        if self.hooks.may_refuse(response):
            _raise_if_refused(response, response.content)
        return response

    def close(self) -> None:
        self.inner.close()


def _raise_if_refused(response: Any, body: bytes) -> None:
    if refusal := from_answer(body, response.headers.get("retry-after")):
        raise refusal
