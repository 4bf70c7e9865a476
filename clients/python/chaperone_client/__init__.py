"""Conveniences for an agent behind Chaperone. The proxy needs none of them."""

from .client import AccessToken, Chaperone
from .errors import ChaperoneError, Held, Refused, Unreachable, refusal_in

__all__ = [
    "AccessToken",
    "Chaperone",
    "ChaperoneError",
    "Held",
    "Refused",
    "Unreachable",
    "refusal_in",
]
