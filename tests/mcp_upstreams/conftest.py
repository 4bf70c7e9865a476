import json
import socket
import sys
import threading
from pathlib import Path

import pytest
import uvicorn

from tests.harness import wait_until
from tests.mcp_upstreams import office
from tests.mcp_upstreams.clients import REVISIONS, Scripted


def upstreams(tools):
    """The MCP upstream `tools`, beside the REST upstream `api`."""
    return f'upstreams: {{api: {{url: "${{BACKEND}}"}}, tools: {{protocol: mcp, {tools}}}}}\n'


def command(script):
    return "command: " + json.dumps([sys.executable, str(Path(__file__).with_name(script))])


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture(params=REVISIONS)
def revision(request):
    return request.param


@pytest.fixture
def server(request):
    """The real server over HTTP. It has `url`, and `done` for what its tools did."""
    done = []
    served = office.build(done)
    app = served.streamable_http_app(**getattr(request, "param", {}))
    settings = uvicorn.Config(app, log_level="critical", timeout_graceful_shutdown=0)
    web = uvicorn.Server(settings)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        served.done, served.url = done, f"http://127.0.0.1:{listener.getsockname()[1]}/mcp"
        thread = threading.Thread(target=web.run, args=([listener],), daemon=True)
        thread.start()
        wait_until(lambda: web.started, "the MCP server")
        yield served
        web.should_exit = True
        thread.join()


@pytest.fixture
def over_http(chaperone, server):
    """Starts a proxy before the real server."""
    return lambda policy, more="": chaperone(policy, upstreams(f'url: "{server.url}", {more}'))


@pytest.fixture(params=["http", "stdio"])
def over_each(request, chaperone):
    """The same, once over each transport."""
    if request.param == "http":
        return request.getfixturevalue("over_http")
    return lambda policy, more="": chaperone(policy, upstreams(f"{command('office.py')}, {more}"))


@pytest.fixture
def scripted(backends):
    return Scripted(backends())


@pytest.fixture
def over_script(chaperone, scripted):
    """Starts a proxy before the scripted server."""

    def start(policy, more="", config=""):
        return chaperone(policy, upstreams(f'url: "{scripted.backend.url}/mcp", {more}') + config)

    return start
