import uuid

import pytest

from tests.harness import serve
from tests.servers import Postgres, Redis
from tests.service.probes import WITH_PROBES, Journal


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def redis():
    with Redis() as server:
        yield server


@pytest.fixture(scope="session", params=["sqlite", "postgresql"])
def new_store(request, tmp_path_factory):
    """Makes the settings of an empty store: SQLite with the embedded broker, or PostgreSQL with Redis."""
    if request.param == "sqlite":
        return lambda: {"data_dir": tmp_path_factory.mktemp("store")}
    postgres, redis = request.getfixturevalue("postgres"), request.getfixturevalue("redis")
    return lambda: {
        "database_url": postgres.new_database(),
        "broker_url": redis.url,
        "broker_prefix": uuid.uuid4().hex,
    }


@pytest.fixture(scope="session")
def api(tmp_path_factory, new_store):
    with (
        serve(tmp_path_factory.mktemp("api"), **WITH_PROBES, **new_store()) as process,
        process.client() as client,
    ):
        yield client


@pytest.fixture
def journal(tmp_path):
    journal = Journal(tmp_path)
    yield journal
    journal.open_gate()
