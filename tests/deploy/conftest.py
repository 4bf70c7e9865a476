import sys

import pytest

from tests.deploy.host import Host


@pytest.fixture(autouse=True)
def linux():
    if sys.platform != "linux":
        pytest.skip("all that deploy/ describes runs on Linux")


@pytest.fixture
def host(tmp_path):
    host = Host(tmp_path / "host")
    yield host
    host.close()
