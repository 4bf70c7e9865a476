"""The calls that are made from one operation, and how each is written on the wire."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import quote, urlencode

from benches.openapi.description import Operation, curl_bodies
from benches.openapi.values import FILE, Maker

FORM, MULTIPART = "application/x-www-form-urlencoded", "multipart/form-data"
DELIMITERS = {"form": ",", "spaceDelimited": " ", "pipeDelimited": "|"}


@dataclass
class Call:
    operation: Operation
    # By the index of the parameter.
    values: dict[int, Any]
    media: str = ""
    body: Any = None
    kind: str = "generated"
    # What the refusal of a broken call must name.
    field: str = ""

    def on_the_wire(self) -> tuple[str, dict[str, str], bytes]:
        path, _, fixed = self.operation.path.partition("#")[0].partition("?")
        query, headers = [], {"Content-Type": self.media} if self.media else {}
        for index, value in self.values.items():
            own = self.operation.parameters[index]
            if own["in"] == "path":
                path = path.replace(f"{{{own['name']}}}", quote(styled(value, own), safe="/,;="))
            elif own["in"] == "query":
                query += pairs(own["name"], value, own)
            elif own["in"] == "header":
                headers[own["name"]] = styled(value, own)
            else:
                headers["Cookie"] = f"{headers.get('Cookie', '')}{own['name']}={joined(value)};"
        if self.media == MULTIPART:
            headers["Content-Type"] += "; boundary=BOUNDARY"
        target = (
            re.sub(r"\{.*?\}", "x", path) + "?" + "&".join(filter(None, [fixed, urlencode(query)]))
        )
        return target.rstrip("?"), headers, self.written_body().encode()

    def written_body(self) -> str:
        if self.media not in (FORM, MULTIPART):
            return json.dumps(self.body) if "json" in self.media else self.body or ""
        encoding = self.operation.content[self.media].get("encoding", {})
        if self.media == FORM:
            fields = [pairs(name, it, encoding.get(name, {})) for name, it in self.body.items()]
            return urlencode([pair for own in fields for pair in own])
        parts = ""
        for field, value in self.body.items():
            for name, item in pairs(field, value, encoding.get(field, {})):
                file = '; filename="a.bin"' if item == FILE else ""
                head = f'Content-Disposition: form-data; name="{name}"{file}'
                parts += f"--BOUNDARY\r\n{head}\r\n\r\n{item}\r\n"
        return parts + "--BOUNDARY--\r\n"


def text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def joined(value: Any, delimiter: str = ",") -> str:
    if isinstance(value, dict):
        value = [part for pair in value.items() for part in pair]
    return delimiter.join(map(text, value)) if isinstance(value, list) else text(value)


def styled(value: Any, rules: dict[str, Any]) -> str:
    """As a path or a header has it."""
    if "content" in rules:
        return text(value)
    start = {"label": ".", "matrix": ";"}.get(rules.get("style", ""), "")
    name = f"{rules['name']}=" if start == ";" else ""
    if not rules.get("explode") or not isinstance(value, dict | list):
        return start + name + joined(value)
    if isinstance(value, dict):
        return start + (start or ",").join(f"{key}={text(it)}" for key, it in value.items())
    return start + (start or ",").join(name + text(it) for it in value)


def pairs(name: str, value: Any, rules: dict[str, Any]) -> list[tuple[str, str]]:
    style = rules.get("style", "form")
    if "content" in rules or not isinstance(value, dict | list):
        return [(name, text(value))] if value is not None else []
    if style == "deepObject":
        inner = value.items() if isinstance(value, dict) else enumerate(value)
        return [pair for step, item in inner for pair in pairs(f"{name}[{step}]", item, rules)]
    if isinstance(value, dict) and not rules.keys() & {"in", "style", "explode"}:
        return [(name, text(value))]
    if not rules.get("explode", style == "form"):
        return [(name, joined(value, DELIMITERS.get(style, ",")))]
    if isinstance(value, dict):
        return [(key, text(item)) for key, item in value.items()]
    return [(name, text(item)) for item in value]


def schema_of(parameter: dict[str, Any]) -> Any:
    return next(iter(parameter.get("content", {}).values()), parameter).get("schema", {})


def has_empty_part(value: Any) -> bool:
    """Such a value cannot be written in a query or a form."""
    if isinstance(value, dict | list):
        inner = list(value.values() if isinstance(value, dict) else value)
        return not inner or any(map(has_empty_part, inner))
    return value is None


def generate(maker: Maker, operation: Operation, media: str, fullness: float) -> Call | None:
    call = Call(operation, {}, "application/json" if "*" in media else media)
    for index, own in enumerate(operation.parameters):
        if own.get("required") or maker.random.random() < fullness:
            found = [it for it in maker.fitting(schema_of(own), 1) if not has_empty_part(it)]
            if found:
                call.values[index] = found[0]
            elif own.get("required"):
                return None
    if media:
        call.body = next(maker.fitting(operation.content[media].get("schema", {}), fullness), None)
        if media in (FORM, MULTIPART):
            is_form = isinstance(call.body, dict)
            return call if is_form and not any(map(has_empty_part, call.body.values())) else None
        if call.body is None or not ("json" in call.media or isinstance(call.body, str)):
            return None
    return call


def examples(maker: Maker, least: Call, media: str) -> Iterator[Call]:
    """Each example that its own schema accepts, in a call with nothing else that is optional."""
    description, operation = maker.description, least.operation
    for index, own in enumerate(operation.parameters):
        for value in description.examples(own):
            if (
                description.accepts(schema_of(own), value)
                and value != ""
                and not has_empty_part(value)
            ):
                yield replace(least, kind="example", values=least.values | {index: value})
    if "json" in least.media or media in (FORM, MULTIPART):
        content = operation.content[media]
        for body in [*description.examples(content), *curl_bodies(operation.node.get("x-oaiMeta"))]:
            can_be_written = "json" in least.media or (
                isinstance(body, dict) and not has_empty_part(body)
            )
            if can_be_written and description.accepts(content.get("schema", {}), body):
                yield replace(least, kind="example", body=body)


def broken(maker: Maker, call: Call, media: str) -> Iterator[Call]:
    call = replace(call, kind="broken")
    for index, value in call.values.items():
        own = call.operation.parameters[index]
        if own.get("required") and own["in"] != "path":
            others = {other: it for other, it in call.values.items() if other != index}
            yield replace(call, values=others, field=own["name"])
        for field, wrong in maker.broken(schema_of(own), own["name"], value, as_text=True):
            yield replace(call, values=call.values | {index: wrong}, field=field)
    if "json" in call.media or media in (FORM, MULTIPART):
        schema = call.operation.content[media].get("schema", {})
        for field, wrong in maker.broken(schema, "", call.body, "json" not in call.media):
            yield replace(call, body=wrong, field=field)
        top = maker.description.resolve(schema)
        if top.get("properties") and not top.get("additionalProperties"):
            yield replace(call, body=call.body | {"is_admin": True}, field="is_admin")


def calls_of(maker: Maker, operation: Operation) -> Iterator[Call]:
    # A description may give a GET an empty form, which no client sends.
    for media in (
        list(operation.content) if operation.content and operation.method != "GET" else [""]
    ):
        least, some, full = (generate(maker, operation, media, it) for it in (0, 0.4, 1))
        yield from filter(None, (least, some, full))
        if least:
            yield from examples(maker, least, media)
        if fullest := full or some or least:
            yield from broken(maker, fullest, media)
