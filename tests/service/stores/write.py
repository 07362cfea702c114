"""Adds this version's small store to those that every later version must open.

python -m tests.service.stores.write

Run it once for a release that changes what is stored. Never change a store that has been released.
"""

import json
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from engine.version import __version__
from tests.harness import Process, ringstat, serve
from tests.service.probes import BIRDS, fit_of, growth_from

FOLDER = Path(__file__).parent


def main():
    with tempfile.TemporaryDirectory() as folder:
        key = ringstat("keys", "create", "Centre", data_dir=folder).stdout.strip()
        with serve(folder, data_dir=folder) as process:
            client = process.client(key=key)
            birds = client.upload(BIRDS + "1000,male\n1000,female\n0100,female\n0101,female\n" * 3)["id"]
            table = client.upload("year,pairs,site\n2001,12,a\n2002,,b\n", kind="table")["id"]
            fit = client.submit(fit_of(birds))
            client.wait(fit)
            growth = client.run(growth_from(fit))["growth_rate"]
            paths = [f"/v1/datasets/{birds}", f"/v1/datasets/{table}"]
            paths += [f"/v1/jobs/{fit}{end}" for end in ("", "/result", "/models/2")]
            replies = {path: client.get(path).raise_for_status().json() for path in paths}
        with Process(
            folder, "api", "--port", 0, data_dir=folder, broker_url=f"unix://{folder}/absent"
        ) as api:
            queued = api.client(key=key).submit(fit_of(birds))
        with closing(sqlite3.connect(Path(folder, "ringstat.sqlite"))) as database:
            (FOLDER / f"{__version__}.sql").write_text("\n".join(database.iterdump()) + "\n")
    # The key opens nothing but this store.
    known = {"key": key, "fit": fit, "queued": queued, "growth_rate": growth, "replies": replies}
    (FOLDER / f"{__version__}.json").write_text(json.dumps(known) + "\n")


if __name__ == "__main__":
    main()
