import os

import pytest

os.environ["OPENBLAS_NUM_THREADS"] = "1"
pytest.register_assert_rewrite("tests.harness")

from tests.harness import serve  # noqa: E402


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A client of one real `ringstat serve`, which all tests share."""
    with serve(tmp_path_factory.mktemp("service")) as process, process.client() as client:
        yield client
