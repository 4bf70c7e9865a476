"""Verdicts as exceptions."""

import json
from typing import Any


class ChaperoneError(Exception):
    """The call was not made."""


class Unreachable(ChaperoneError):
    """There was no verdict: the proxy is down, or what answered is not Chaperone."""


class Refused(ChaperoneError):
    def __init__(self, verdict: dict[str, Any], retry_after: float | None = None) -> None:
        super().__init__(verdict, retry_after)
        self.verdict = verdict
        self.blocked_by: str = verdict.get("blocked_by", "")
        self.reason: str = verdict.get("reason", "")
        self.request_id: str = verdict.get("request_id", "")
        self.retry_after = retry_after

    def __str__(self) -> str:
        return f"{self.blocked_by}: {self.reason}"


class Held(Refused):
    """A person has yet to decide. Once they approve, the same call goes through."""

    @property
    def approval_id(self) -> str:
        return str(self.verdict["approval"]["id"])


def from_verdict(verdict: dict[str, Any], retry_after: str | None = None) -> Refused:
    is_pending = (verdict.get("approval") or {}).get("status") == "pending"
    seconds = float(retry_after) if retry_after and retry_after.isdecimal() else None
    return (Held if is_pending else Refused)(verdict, seconds)


def from_answer(body: bytes | str, retry_after: str | None = None) -> Refused | None:
    """None for any body but a refusal's, such as a backend's own error."""
    try:
        verdict = json.loads(body)
        is_refusal = verdict["error"]["type"] == "chaperone_refused"
    except (ValueError, LookupError, TypeError):
        return None
    return from_verdict(verdict, retry_after) if is_refusal else None


def refusal_in(error: BaseException) -> Refused | None:
    """The refusal behind an exception of a vendor's SDK, if there is one."""
    if isinstance(error, Refused):
        return error
    response = getattr(error, "response", None)
    if response is None:
        return None
    return from_answer(response.text, response.headers.get("retry-after"))
