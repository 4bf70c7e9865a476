"""The fixtures of the end-to-end tests. See tests/harness for an example."""

import fcntl

import pytest

pytest.register_assert_rewrite("tests.harness")

from tests.harness import Backend, Proxy, Redis  # noqa: E402
from tests.harness.postgres import Postgres  # noqa: E402


@pytest.fixture
def backends():
    """Starts a further backend with each call."""
    started = []

    def start(tls=None):
        started.append(Backend(tls))
        return started[-1]

    yield start
    for backend in started:
        backend.stop()


@pytest.fixture
def backend(backends):
    """Its URL is `${BACKEND}`. By default it is the upstream `api`, at the prefix `/`."""
    return backends()


@pytest.fixture
def redis(tmp_path):
    """Every proxy of a test that asks for this shares it."""
    server = Redis(tmp_path)
    yield server
    server.stop()


@pytest.fixture(scope="session")
def postgres():
    server = Postgres()
    yield server
    server.remove()


@pytest.fixture
def database(postgres):
    return postgres.new_database()


@pytest.fixture
def usual_ports(tmp_path_factory):
    """The workers of one run take turns with the ports that the demo and the tutorial use."""
    with (tmp_path_factory.getbasetemp().parent / "ports.lock").open("w") as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)
        yield [8002, 8080]


@pytest.fixture(params=["embedded", "redis"])
def store(request):
    """Runs the test once on each store."""
    return request.param


@pytest.fixture
def chaperone(request, tmp_path, backend):
    """Starts a proxy with each call: `chaperone(policy, config, env=..., files=...)`.

    `config` is YAML for proxy.yaml; top-level keys that it leaves out get their DEFAULTS.
    """
    base = {"BACKEND": backend.url}
    uses = request.fixturenames
    if "redis" in uses or ("store" in uses and request.getfixturevalue("store") == "redis"):
        base["REDIS_URL"] = request.getfixturevalue("redis").url
    proxies = []

    def make(policy, config="", *, env=None, files=None, start=True):
        folder = tmp_path / f"node{len(proxies)}"
        proxy = Proxy(folder, policy, config, base | (env or {}), files)
        proxies.append(proxy)
        return proxy.start() if start else proxy

    yield make
    for proxy in proxies:
        proxy.close()
        # pytest shows this only for a test that failed.
        print(proxy.log[-4000:])
    assert not any("panicked" in proxy.log for proxy in proxies)
