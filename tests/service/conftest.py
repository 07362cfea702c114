import pytest

from tests.harness import serve
from tests.service.probes import WITH_PROBES, Journal


@pytest.fixture(scope="package")
def api(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("api"), **WITH_PROBES) as process, process.client() as client:
        yield client


@pytest.fixture
def journal(tmp_path):
    journal = Journal(tmp_path)
    yield journal
    journal.open_gate()
