import pytest

from tests.fleet.bank import POLICY


@pytest.fixture
def deploy(tmp_path):
    """Starts Redis in one of the forms of servers.py."""
    started = []

    def start(form):
        started.append(form(tmp_path))
        started[-1].start()
        return started[-1]

    yield start
    for servers in started:
        servers.stop()


@pytest.fixture
def nodes(chaperone, redis):
    return chaperone(POLICY), chaperone(POLICY)
