"""What the product offers, by its own account: its `--help` and its schemas."""

import json
import re
import subprocess
from functools import cache

from tests.harness import BINARY, ROOT

SCHEMAS = {
    kind: json.loads((ROOT / f"schemas/{kind}.schema.json").read_text())
    for kind in ["config", "policy", "test"]
}


@cache
def commands(*words):
    """The flags of this command and of each one below it, such as `("key", "issue")`."""
    said = subprocess.run([BINARY, *words, "-h"], capture_output=True, text=True, check=True).stdout
    found = {words: set(re.findall(r"^ +(?:-\w, )?(--[\w-]+)", said, re.MULTILINE))}
    listed = said.partition("Commands:\n")[2].partition("\n\n")[0]
    for name in re.findall(r"^  (\S+)", listed, re.MULTILINE):
        if name != "help":
            found |= commands(*words, name)
    return found


def keys(node):
    """Every key that a schema names, at any depth."""
    if isinstance(node, dict):
        named = node.get("properties", {})
        rest = [value for key, value in node.items() if key != "properties"]
        return set(named) | keys([*named.values(), *rest])
    return set().union(*map(keys, node)) if isinstance(node, list) else set()
