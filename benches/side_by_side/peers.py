"""Other proxies, each set up as its own manual suggests, on one core."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benches.side_by_side.servers import KEY, Bench, Server, free_port

CHECKS = {
    "HAProxy": "nothing",
    "ModSecurity": "the body and headers, against the OWASP Core Rule Set at its default level",
    "LiteLLM": "its master key; with no database, it keeps no budget",
    "Portkey": "nothing: it only translates and routes",
}

HAPROXY = """
global
    nbthread 1
    maxconn 1000
defaults
    mode http
    http-reuse always
    timeout connect 5s
    timeout client 60s
    timeout server 60s
listen bench
    bind 127.0.0.1:{port}
    server backend 127.0.0.1:{backend}
"""

MODSECURITY = """
SecRuleEngine On
SecRequestBodyAccess On
SecAuditEngine Off
SecRule REQUEST_HEADERS:Content-Type "^application/json" \\
    "id:1,phase:1,pass,nolog,ctl:requestBodyProcessor=JSON"
Include /etc/modsecurity/crs/crs-setup.conf
Include /usr/share/modsecurity-crs/rules/*.conf
"""


@contextmanager
def haproxy(bench: Bench, backend: int) -> Iterator[Server]:
    port, config = free_port(), bench.folder / "haproxy.cfg"
    config.write_text(HAPROXY.format(port=port, backend=backend))
    with bench.serve("HAProxy", port, ["haproxy", "-db", "-f", str(config)]) as server:
        yield server


@contextmanager
def modsecurity(bench: Bench, backend: int) -> Iterator[Server]:
    rules = bench.folder / "modsecurity.conf"
    rules.write_text(MODSECURITY)
    module = "load_module /usr/lib/nginx/modules/ngx_http_modsecurity_module.so;"
    directives = f"modsecurity on; modsecurity_rules_file {rules};"
    with bench.nginx(backend, "ModSecurity", module, directives) as server:
        yield server


@contextmanager
def litellm(bench: Bench, backend: int) -> Iterator[Server]:
    port, config = free_port(), bench.folder / "litellm.yaml"
    base = f"http://127.0.0.1:{backend}/v1"
    route = {"model": "openai/gpt-4o-mini", "api_base": base, "api_key": "unused"}
    models = [{"model_name": "gpt-4o-mini", "litellm_params": route}]
    config.write_text(json.dumps({"model_list": models, "general_settings": {"master_key": KEY}}))
    program = Path(os.environ["PEERS"], "litellm/bin/litellm")
    command = [str(program), "--config", str(config), "--host", "127.0.0.1", "--port", str(port)]
    offline = {"LITELLM_LOCAL_MODEL_COST_MAP": "True", "LITELLM_LOG": "ERROR"}
    with bench.serve("LiteLLM", port, command, offline) as server:
        yield server


@contextmanager
def portkey(bench: Bench, backend: int) -> Iterator[Server]:
    port = free_port()
    program = Path(os.environ["PEERS"], "portkey/node_modules/@portkey-ai/gateway")
    command = ["node", str(program / "build/start-server.js"), f"--port={port}", "--headless"]
    headers = (
        "x-portkey-provider: openai",
        f"x-portkey-custom-host: http://127.0.0.1:{backend}/v1",
    )
    with bench.serve("Portkey", port, command, {"NODE_ENV": "production"}) as server:
        yield Server(server.name, server.pid, port, headers)
