"""The JSON Schemas know the same keys as the readers, and take every example in the repository."""

import json
import re
from functools import cache

import pytest
import yaml
from jsonschema import Draft202012Validator

from tests.harness import ROOT

FILES = {"config": "proxy.yaml", "policy": "policy.yaml", "test": "policy-tests/cases.yaml"}
ODD = "zzzzzz"


class Loader(yaml.SafeLoader):
    """As in YAML 1.2, `off` and a date are text."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [
            (tag, re.compile("^(true|false)$") if tag.endswith("bool") else pattern)
            for tag, pattern in resolvers
            if not tag.endswith("timestamp")
        ]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


@cache
def schema(kind):
    return json.loads((ROOT / f"schemas/{kind}.schema.json").read_text())


def errors(kind, document):
    found = Draft202012Validator(schema(kind)).iter_errors(document)
    return [f"{error.json_path}: {error.message}" for error in found]


def probes(node, definitions):
    """For each mapping and choice of words: a value with an odd name there, and those known."""
    if name := node.get("$ref", "").rpartition("/")[2]:
        # Each definition is visited once.
        node = definitions.pop(name, {})
    for branch in node.get("anyOf", []):
        yield from probes(branch, definitions)
    if "enum" in node:
        yield ODD, {str(word) for word in node["enum"]}
    if "properties" in node:
        yield {ODD: 1}, set(node["properties"])
    below = dict(node.get("properties", {}))
    if isinstance(node.get("additionalProperties"), dict):
        below["name"] = node["additionalProperties"]
    for key, inner in below.items():
        yield from (({key: value}, known) for value, known in probes(inner, definitions))
    if "items" in node:
        yield from (([value], known) for value, known in probes(node["items"], definitions))


@pytest.mark.parametrize("kind", FILES)
def test_a_schema_has_the_keys_and_words_that_the_reader_has(cli, save, kind):
    Draft202012Validator.check_schema(schema(kind))
    assert json.loads(cli("schema", kind).stdout) == schema(kind)
    save({"proxy.yaml": "policies: policy.yaml", "policy.yaml": ""})
    drift = {}
    for document, known in probes(schema(kind), dict(schema(kind)["$defs"])):
        if '"algorithm"' in json.dumps(document):
            continue  # Its words depend on the keys beside it.
        save({FILES[kind]: json.dumps(document)})
        said = cli("test" if kind == "test" else "check").stderr
        listed = re.search("expected one of: (.*)", said)
        if not listed or set(listed[1].split(", ")) != known:
            drift[json.dumps(document)] = set(listed[1].split(", ")) ^ known if listed else said
    assert drift == {}, f"mend schemas/{kind}.schema.json"


@pytest.mark.parametrize("kind", FILES)
def test_every_key_is_described(kind):
    undescribed = []

    def note(node):
        keys = node.get("properties", {})
        undescribed.extend(key for key in keys if "description" not in keys[key])
        return node

    json.loads(json.dumps(schema(kind)), object_hook=note)
    assert undescribed == []


def test_the_samples_and_the_manual_fit_the_schemas():
    samples = [ROOT / "proxy.yaml", *ROOT.glob("polic*/*.yaml"), *ROOT.glob("examples/**/*.yaml")]
    texts = [(path.name, path.read_text()) for path in samples]
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        blocks = re.findall(r"^```yaml\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
        texts += [(page.name, block) for block in blocks]
    wrong = []
    for name, text in texts:
        # An example may show parts of several files, or keys of an agent alone.
        for key, value in yaml.load(text, Loader).items():
            kind = next((kind for kind in FILES if key in schema(kind)["properties"]), None)
            part = {key: value} if kind else {"agents": {"one": {key: value}}}
            wrong += [f"{name}: {error}" for error in errors(kind or "policy", part)]
    assert len(texts) > 20
    assert wrong == []


def test_a_schema_refuses_what_the_reader_would():
    assert errors("config", {"limits": {"request_body": "big"}})
    assert errors("policy", {"agents": {"bot": {"rate": "3 a minute"}}})
    assert errors("test", {"cases": [{"expect": "fine"}]})


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish"])
def test_completions_know_the_commands(cli, shell):
    assert "strict" in cli("completions", shell).stdout
