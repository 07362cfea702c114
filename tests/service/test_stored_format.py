"""Stores that released versions wrote. If this fails, mend the code or add a migration, not the store."""

import json
import sqlite3
from contextlib import closing

import pytest

from tests.harness import body_of, serve
from tests.service.probes import growth_from
from tests.service.stores.write import FOLDER


def assert_holds(now, then, path):
    """Later versions may add fields, but neither drop nor change any."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert_holds(now[name], value, f"{path}.{name}")
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair, f"{path}[]")
    else:
        assert now == (pytest.approx(then, rel=1e-9) if isinstance(then, float) else then), path


@pytest.mark.parametrize("dump", sorted(FOLDER.glob("*.sql")), ids=lambda dump: dump.stem)
def test_an_earlier_versions_store_still_serves(tmp_path, dump):
    known = json.loads(dump.with_suffix(".json").read_text())
    with closing(sqlite3.connect(tmp_path / "ringstat.sqlite")) as database:
        database.executescript(dump.read_text())
    with serve(tmp_path, data_dir=tmp_path) as process:
        client = process.client(key=known["key"])
        for path, reply in known["replies"].items():
            assert_holds(body_of(client.get(path)), reply, path)
        assert client.run(growth_from(known["fit"]))["growth_rate"] == pytest.approx(known["growth_rate"])
        then, now = (client.result(known[job])["models"] for job in ("fit", "queued"))
        assert [model["neg2loglik"] for model in now] == pytest.approx(
            [model["neg2loglik"] for model in then]
        )
