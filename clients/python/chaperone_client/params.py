"""A function's arguments as a call's params, with nothing rounded or left out."""

import inspect
import json
import os
from collections.abc import Mapping
from decimal import Decimal
from typing import Any


def of_call(
    signature: inspect.Signature, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> dict[str, Any]:
    bound = signature.bind(*args, **kwargs)
    bound.apply_defaults()
    params: dict[str, Any] = {}
    for place, (name, value) in enumerate(bound.arguments.items()):
        if signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD:
            if twice := params.keys() & value.keys():
                raise TypeError(f"{twice.pop()} is given twice, so it cannot be judged")
            params |= value
        elif place > 0 or name not in ("self", "cls"):
            params[name] = value
    return params


def to_json(value: object) -> str:
    """Raises TypeError for what the proxy could not judge."""
    if isinstance(value, Decimal) and value.is_finite():
        return format(value, "f")
    if isinstance(value, Mapping):
        fields = (f"{json.dumps(str(name))}:{to_json(item)}" for name, item in value.items())
        return f"{{{','.join(fields)}}}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(to_json, value))}]"
    return json.dumps(
        os.fspath(value) if isinstance(value, os.PathLike) else value, allow_nan=False
    )
