import pytest

from tests.harness.postgres import Postgres


@pytest.fixture(scope="session")
def postgres():
    server = Postgres()
    yield server
    server.remove()


@pytest.fixture
def database(postgres):
    return postgres.new_database()
