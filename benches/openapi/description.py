"""A description as Python reads it. The `jsonschema` package, not Chaperone, says what is valid."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import yaml
from jsonschema import Draft202012Validator, FormatChecker  # type: ignore[import-untyped]

METHODS = ("get", "put", "post", "delete", "options", "head", "patch")
# Chaperone sets these headers or takes them off.
RESERVED = {"accept", "content-type", "authorization", "host", "content-length", "x-request-id"}
RESERVED |= {"x-api-key", "api-key", "x-goog-api-key"}
FORMATS = FormatChecker(["date", "date-time", "email", "ipv4", "ipv6", "uuid"])
FORMATS.checks("uri")(lambda text: not isinstance(text, str) or bool(re.match(r"\w+:\S+$", text)))


class Loader(yaml.CSafeLoader):
    """YAML 1.2, in which `on` and `2024-01-01` are text."""


Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)
Loader.add_constructor("tag:yaml.org,2002:value", lambda _, node: node.value)
Loader.add_constructor(
    "tag:yaml.org,2002:bool",
    lambda _, node: {"true": True, "false": False}.get(node.value.lower(), node.value),
)


@dataclass
class Operation:
    method: str
    path: str
    node: dict[str, Any]
    parameters: list[dict[str, Any]]
    content: dict[str, Any]


class Description:
    def __init__(self, file: Path) -> None:
        text = file.read_text()
        self.root = json.loads(text) if file.suffix == ".json" else yaml.load(text, Loader)
        self.standardise(self.root)
        self.validator = Draft202012Validator(self.root, format_checker=FORMATS)

    def resolve(self, node: Any) -> Any:
        while isinstance(node, dict) and isinstance(node.get("$ref"), str):
            steps, node = unquote(node["$ref"]).split("/")[1:], self.root
            for step in steps:
                step = step.replace("~1", "/").replace("~0", "~")
                node = node[int(step) if isinstance(node, list) else step]
        return node

    def standardise(self, node: Any) -> None:
        """Turns what only OpenAPI says into JSON Schema."""
        if not isinstance(node, dict):
            for item in node if isinstance(node, list) else []:
                self.standardise(item)
            return
        for key, value in node.items():
            if key not in ("example", "examples"):
                self.standardise(value)
        for bound in ("minimum", "maximum"):
            exclusive = f"exclusive{bound.title()}"
            if isinstance(node.get(exclusive), bool) and node.pop(exclusive) and bound in node:
                node[exclusive] = node.pop(bound)
        if isinstance(node.get("required"), list) and isinstance(node.get("properties"), dict):
            fields = node["properties"]
            node["required"] = [n for n in node["required"] if not self.read_only(fields.get(n))]
        if node.get("nullable") is True and isinstance(node.get("type"), str):
            node["type"] = [node["type"], "null"]

    def read_only(self, schema: Any) -> bool:
        whole = self.resolve(schema)
        extended = whole.get("allOf", []) if isinstance(whole, dict) else []
        parts = (schema, whole, *map(self.resolve, extended))
        return any(isinstance(part, dict) and part.get("readOnly") is True for part in parts)

    def accepts(self, schema: Any, value: Any) -> bool:
        try:
            return bool(self.validator.evolve(schema=schema).is_valid(value))
        except (re.error, RecursionError):
            return False

    def operations(self) -> Iterator[Operation]:
        for path, item in self.root.get("paths", {}).items():
            item = self.resolve(item)
            for method in (method for method in METHODS if method in item):
                node = item[method]
                listed = map(self.resolve, item.get("parameters", []) + node.get("parameters", []))
                parameters = {
                    (own["in"], own["name"]): own
                    for own in listed
                    if own["name"]
                    and (own["in"] != "header" or own["name"].lower() not in RESERVED)
                }
                content = self.resolve(node.get("requestBody", {})).get("content", {})
                yield Operation(method.upper(), path, node, list(parameters.values()), content)

    def examples(self, node: dict[str, Any]) -> Iterator[Any]:
        """Those of a parameter or a media type, and of its schema."""
        for holder in (node, self.resolve(node.get("schema", {}))):
            if "example" in holder:
                yield holder["example"]
            listed = holder.get("examples", [])
            if isinstance(listed, dict):
                named = map(self.resolve, listed.values())
                listed = [own["value"] for own in named if isinstance(own, dict) and "value" in own]
            yield from listed


def curl_bodies(node: Any) -> Iterator[Any]:
    """The JSON in the `curl` commands that OpenAI gives in place of examples."""
    if isinstance(node, dict | list):
        for inner in node.values() if isinstance(node, dict) else node:
            yield from curl_bodies(inner)
    elif isinstance(node, str) and (found := re.search(r"(?s)^curl.*? -d '(\{.*\})'", node)):
        try:
            yield json.loads(found[1])
        except json.JSONDecodeError:
            return
