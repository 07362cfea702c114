"""Writes the simulated tables of the examples: `python -m examples.simulate_tables`.

The `simulate` kind makes the examples' encounter histories when they run. Broods, arrival dates, weather
and counts are not encounter histories, so they are drawn here. Numbers that no paper gives are marked.
"""

from collections.abc import Iterable
from pathlib import Path

import numpy as np


def _csv(header: str, *columns: Iterable[object]) -> str:
    return "".join(
        f"{line}\n" for line in [header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]
    )


def _owls(random: np.random.Generator) -> dict[str, str]:
    """Friedrichshafen in Schaub et al. (2006): 356 broods, 1.94 fledglings, a year variance of 0.08."""
    year, box = np.sort(random.integers(17, size=356)), random.integers(80, size=356)
    # The spread between boxes is assumed.
    mean = 1.94 + random.normal(0, 0.08**0.5, 17)[year] + random.normal(0, 0.3, 80)[box]
    return {
        "owl_broods_simulated.csv": _csv("year,box,fledglings", 1979 + year, box + 1, random.poisson(mean))
    }


def _shrikes(random: np.random.Generator) -> dict[str, str]:
    """Schaub et al. (2011): 1,154 pairs, of which the successful raise 4.37 + 0.159 * NDVI; 829 arrivals."""
    # Standardised and uncorrelated series, so that these 25 years have the slopes that are asked for.
    drawn = random.normal(size=(25, 8))
    basis, triangle = np.linalg.qr(drawn - drawn.mean(axis=0))
    ndvi, summer, may, *rest = np.round(24**0.5 * basis * np.sign(triangle.diagonal()), 2).T
    year, territory = np.sort(random.integers(25, size=1154)), random.integers(150, size=1154)
    # The spreads are assumed, and set so that NDVI explains about as much as in the paper.
    size = 4.369 + 0.159 * ndvi + 0.22 * rest[0]
    brood = np.round(size[year] + random.normal(0, 0.2, 150)[territory] + random.normal(0, 1.1, 1154))
    success = 760 / 1154 + 0.052 * ndvi + 0.08 * rest[1]
    fledglings = np.where(random.random(1154) < success[year], np.maximum(brood, 1), 0).astype(int)
    seen, sex = random.integers(25, size=829), np.repeat(["male", "female"], [420, 409])
    # Males arrive on 12 May and females on 14 May. The slope and the spreads are assumed.
    shift = -1.5 * may + 2 * rest[2]
    day = np.round(np.where(sex == "male", 12, 14) + shift[seen] + random.normal(0, 5, 829)).astype(int)
    # What no covariate explains of the years' logits; about as much as in the paper's Table 2.
    rests = np.round(0.3 * np.array(rest[3:]), 3)
    return {
        "goeppingen_years_simulated.csv": _csv(
            "year,ndvi,temperature,survival_rest,success_rest", range(1981, 2006), ndvi, summer, *rests
        ),
        "goeppingen_broods_simulated.csv": _csv(
            "year,territory,fledglings,ndvi", 1981 + year, territory + 1, fledglings, ndvi[year]
        ),
        "goeppingen_arrivals_simulated.csv": _csv(
            "year,sex,day,temperature", 1981 + seen, sex, day, may[seen]
        ),
    }


def _sparrows(random: np.random.Generator) -> dict[str, str]:
    """Klok et al. (2006): the index fell by a factor of 0.953 a year. The noise is assumed."""
    index = np.round(100 * 0.953 ** np.arange(13) * random.lognormal(0, 0.03, 13), 1)
    return {"sparrow_index_simulated.csv": _csv("year,index", range(1990, 2003), index)}


def tables() -> dict[str, str]:
    owls, shrikes, sparrows = np.random.default_rng(1).spawn(3)
    return _owls(owls) | _shrikes(shrikes) | _sparrows(sparrows)


if __name__ == "__main__":
    for name, text in tables().items():
        Path(__file__).with_name(name).write_text(text, newline="\n")
