"""`chaperone check` takes every config and policy that the manual shows.

A block is a policy unless its first line is `# proxy.yaml`.
An example shows only what its page is about, so it is given the upstreams, variables and files that
it names. `check` connects to nothing and starts nothing, so the hosts in it can be anyone's.
"""

import re

import pytest

from tests.harness.certificates import Authority
from tests.manual.listed import LISTED
from tests.manual.pages import EXAMPLES, runs

FILES_SHOWN = [
    example
    for example in EXAMPLES
    if example.language == "yaml" and example not in LISTED and example.page != "tenants.md"
]
UPSTREAMS = {
    "openai": "{url: 'https://api.openai.com', protocol: openai}",
    "tools": "{url: 'https://tools.example/mcp', protocol: mcp}",
    "pets": "{url: 'https://pets.example', openapi: specs/petstore.yaml}",
}
ANY_OTHER = "{url: 'https://api.example'}"
PETSTORE = """
openapi: 3.1.0
info: {title: Pets, version: "1"}
paths:
  /pets: {get: {operationId: getPets}}
  /payments: {post: {operationId: pay}}
  /orders:
    get: {operationId: list_orders}
    post:
      operationId: placeOrder
      parameters: [{name: quantity, in: query, schema: {type: integer}}]
"""
CERTIFICATES = Authority().files("localhost")
FILES = {
    "specs/petstore.yaml": PETSTORE,
    "blocked-hosts.txt": "evil.example\n",
    "policy.yaml": "agents: {}\n",
    "next.yaml": "agents: {}\n",
    "secrets/search": "a-secret-in-a-file\n",
    "redis-ca.pem": CERTIFICATES["ca.pem"],
    "node.pem": CERTIFICATES["cert.pem"],
    "node.key": CERTIFICATES["key.pem"],
}


def variables(text):
    def value(name):
        return "https://hooks.example/" if name.endswith("_URL") else f"{name}-{'0' * 32}"

    return {name: value(name) for name in re.findall(r"\$\{(\w+)\}", text)}


def upstreams_for(text):
    known = UPSTREAMS | ({"shop": UPSTREAMS["pets"]} if "shop.list_orders" in text else {})
    names = set(re.findall(r"\b([a-z]+)\.[a-z*]", text) + re.findall(r"upstream: (\w+)", text))
    lines = [f"  {name}: {known.get(name, ANY_OTHER)}\n" for name in names - {"function"}]
    return "upstreams:\n" + "".join(sorted(lines))


@pytest.mark.parametrize("example", FILES_SHOWN, ids=str)
def test_the_binary_loads_the_example(chaperone, example):
    text = re.sub(r"sha256:(\.\.\.|<hex>)", "sha256:" + "0" * 64, example.text)
    text = text.replace("/run/secrets/", "secrets/")
    config, policy = (text, "") if text.startswith("# proxy.yaml") else (upstreams_for(text), text)
    proxy = chaperone(policy, config, env=variables(example.text), files=FILES, start=False)

    done = proxy.cli("check")

    assert done.returncode == 0, done.output


@runs("tenants.md", main="tenants:", tenant="tenant_of:")
def test_a_tenant_loads_with_its_main_config(chaperone, main, tenant):
    files = {"acme/proxy.yaml": tenant.text, "acme/policies/policy.yaml": "agents: {}\n"}
    proxy = chaperone("", main.text, env=variables(tenant.text), files=files, start=False)
    done = proxy.cli("check")
    assert done.returncode == 0, done.output
    assert "acme" in done.output
