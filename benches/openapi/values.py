"""Random values that may fit a schema, and changes that may break them. The caller checks both."""

import copy
import random
import re
import string
from collections.abc import Iterator
from re import _parser  # type: ignore[attr-defined]
from typing import Any

from benches.openapi.description import Description

# In one value. Schemas that require each other would never end.
MAX_PARTS = 2000
FILE = "the bytes of a file"
FORMATTED = {
    "binary": FILE,
    "byte": "aGVsbG8=",
    "date": "2026-01-21",
    "date-time": "2026-01-21T22:15:00Z",
    "duration": "P1D",
    "email": "kim@example.com",
    "hostname": "example.com",
    "ipv4": "192.0.2.1",
    "ipv6": "2001:db8::1",
    "iri": "https://example.com/é",
    "json-pointer": "/a/0",
    "time": "22:15:00Z",
    "uri": "https://example.com/a",
    "uuid": "123e4567-e89b-42d3-a456-426614174000",
}


class Maker:
    def __init__(self, description: Description) -> None:
        self.description = description
        self.random = random.Random(7)
        self.parts = 0

    def fitting(self, schema: Any, fullness: float) -> Iterator[Any]:
        """A value that fits, if a few tries find one. `fullness` is an optional field's chance."""
        for _ in range(6):
            self.parts = 0
            value = self.value(schema, fullness, 0)
            if self.parts > MAX_PARTS:
                return
            if value is not None and self.description.accepts(schema, value):
                yield value
                return

    def flatten(self, schema: Any, depth: int = 0) -> dict[str, Any]:
        """One schema from all the parts and one branch."""
        schema = self.description.resolve(schema)
        if not isinstance(schema, dict) or depth > 6:
            return {}
        choices = [schema[key] for key in ("oneOf", "anyOf") if schema.get(key)]
        parts = schema.get("allOf", []) + [self.random.choice(choice) for choice in choices]
        whole: dict[str, Any] = {}
        for part in [schema, *(self.flatten(part, depth + 1) for part in parts)]:
            required = part.get("required") if isinstance(part.get("required"), list) else []
            whole |= part | {
                "properties": whole.get("properties", {}) | part.get("properties", {}),
                "required": whole.get("required", []) + required,
            }
        tag = schema.get("discriminator", {})
        for value, target in tag.get("mapping", {}).items():
            if {"$ref": target} in parts:
                whole["properties"][tag["propertyName"]] = {"const": value}
        return whole

    def value(self, schema: Any, fullness: float, depth: int) -> Any:
        self.parts += 1
        if depth > 10 or self.parts > MAX_PARTS:
            return None
        schema = self.flatten(schema)
        if "const" in schema or schema.get("enum"):
            return self.random.choice(schema.get("enum") or [schema["const"]])
        kind = schema.get("type", "object" if schema.get("properties") else "string")
        match kind[0] if isinstance(kind, list) else kind:
            case "object":
                return {
                    name: self.value(schema["properties"].get(name), fullness / 2, depth + 1)
                    for name in dict.fromkeys([*schema["properties"], *schema["required"]])
                    if (name in schema["required"] or self.random.random() < fullness)
                    and not self.description.read_only(schema["properties"].get(name))
                }
            case "array":
                count = min(max(schema.get("minItems", 0), 2), schema.get("maxItems", 2))
                return [self.value(schema.get("items"), fullness, depth + 1) for _ in range(count)]
            case "integer" | "number":
                least = schema.get("minimum", schema.get("exclusiveMinimum", 0) + 1)
                return min(
                    int(max(least, 0)) + self.random.randrange(9), schema.get("maximum", 2e9)
                )
            case "boolean":
                return self.random.random() < 0.5
            case "null":
                return None
        if schema.get("format") in FORMATTED:
            return FORMATTED[schema["format"]]
        if "pattern" in schema:
            try:
                return self.matching(_parser.parse(schema["pattern"]))
            except re.error:
                return None
        length = min(max(schema.get("minLength", 0), 6), schema.get("maxLength", 6))
        return "".join(self.random.choices(string.ascii_lowercase, k=length))

    def matching(self, pattern: Any) -> str:
        text = ""
        for kind, inside in pattern:
            match str(kind):
                case "LITERAL":
                    text += chr(inside)
                case "RANGE":
                    text += chr(self.random.randint(inside[0], min(inside[1], inside[0] + 25)))
                case "IN" if str(inside[0][0]) != "NEGATE":
                    text += self.matching([self.random.choice(inside)])
                case "BRANCH":
                    text += self.matching(self.random.choice(inside[1]))
                case "SUBPATTERN":
                    text += self.matching(inside[3])
                case "MAX_REPEAT" | "MIN_REPEAT":
                    times = min(max(inside[0], 2), inside[1])
                    text += "".join(self.matching(inside[2]) for _ in range(times))
                case "ANY" | "IN" | "CATEGORY" | "NOT_LITERAL":
                    text += "7"
        return text

    def broken(
        self, schema: Any, name: str, value: Any, as_text: bool
    ) -> Iterator[tuple[str, Any]]:
        """Up to three changed copies that do not fit, each with the name of the changed field."""
        places = list(places_in([value], name, ()))
        for field, steps in self.random.sample(places, min(len(places), 3)):
            # In a query or a form, a number is a string too, and nothing is null.
            wrong: list[Any] = [
                "zz zz",
                "z" * 5001,
                *([] if as_text else [-7.5, 10**12, [[]], True]),
            ]
            for change in self.random.sample([*wrong, KeyError], len(wrong) + 1):
                holder = changed = [copy.deepcopy(value)]
                for step in steps[:-1]:
                    holder = holder[step]
                if change is not KeyError:
                    # Nor can they tell one value from a list of one.
                    is_list = as_text and isinstance(holder[steps[-1]], list)
                    holder[steps[-1]] = [change] if is_list else change
                elif isinstance(holder, dict) and (len(holder) > 1 or not as_text):
                    del holder[steps[-1]]
                if field and not self.description.accepts(schema, changed[0]):
                    yield field, changed[0]
                    break


def places_in(value: Any, name: str, steps: tuple[Any, ...]) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for step, inner in value.items() if isinstance(value, dict) else enumerate(value):
            own = step if isinstance(step, str) else name
            yield own, (*steps, step)
            yield from places_in(inner, own, (*steps, step))
