"""Writes the walkthrough's ringing export: `python -m examples.simulate_export`.

The `simulate` kind draws the histories of an invented songbird. Each encounter then gets a date, and the
file gets what real ones have: repeats within a summer, autumn records, and young birds that are not sexed.
"""

from datetime import date, timedelta
from pathlib import Path

import numpy as np

from engine import Workspace

FIRST_YEAR = 2014
REQUEST = {
    "kind": "simulate",
    "family": "cjs",
    "occasions": 10,
    "releases": [
        {"birds": birds, "marking_age": age, "variables": {"sex": sex}}
        for age, birds in ((0, 25), (1, 8))
        for sex in "FM"
    ],
    "rates": {"phi": "0.25 + 0.35 * (Age >= 1)", "p": "0.5 + 0.25 * (sex == 'M')"},
    "seed": 1,
}


def _records() -> list[tuple[date, str, str, int, str]]:
    workspace, random = Workspace(), np.random.default_rng(1)
    birds = workspace.dataset(workspace.run(REQUEST).dataset)
    rows = random.permutation(np.repeat(np.arange(len(birds.count)), birds.count.astype(int)))
    sexes, records = birds.variables["sex"], []
    for number, row in enumerate(rows, 1):
        ring, sex = f"SIM{number:04}", sexes.levels[sexes.codes[row]]
        for place, occasion in enumerate(np.flatnonzero(birds.live[row])):
            day = date(FIRST_YEAR + int(occasion), 5, 15) + timedelta(int(random.integers(50)))
            # EURING's age codes: 1 is a nestling, 3 a bird of this year, and 4 any older one.
            young = place == 0 and birds.marking_age[row] == 0
            records.append((day, ring, "R" if place else "N", 1 if young else 4, "" if young else sex))
            if not young and random.random() < 0.15:
                records.append((day + timedelta(int(random.integers(3, 25))), ring, "R", 4, sex))
            if random.random() < 0.04:
                autumn = day.replace(month=9, day=int(random.integers(1, 29)))
                records.append((autumn, ring, "R", 3 if young else 4, "" if young else sex))
    return sorted(records)


if __name__ == "__main__":
    lines = [f"{ring},{day},{kind},{age},{sex}\n" for day, ring, kind, age, sex in _records()]
    path = Path(__file__).with_name("ringing_export_simulated.csv")
    path.write_text("".join(["ring,date,record_type,age,sex\n", *lines]))
