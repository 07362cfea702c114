"""The model sets that the benchmarks time, on birds simulated in the sizes of the five studies."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from engine import Workspace
from engine.arrays import Factor
from engine.datasets import Encounters
from engine.language.expression import parse_expression
from engine.recapture.families import FAMILIES
from engine.recapture.grid import lay_out
from engine.recapture.simulation import Chances, draw_histories, stated_rates
from engine.recapture.variables import Variables


@dataclass(frozen=True)
class Workload:
    name: str
    birds: Encounters
    formulas: Mapping[str, str | list[str]]
    family: str = "cjs"
    fixed: list[dict[str, Any]] = field(default_factory=list)
    options: Mapping[str, Any] = field(default_factory=dict)

    def request(self, dataset: str) -> dict[str, Any]:
        models = [{"formulas": self.formulas, "fixed": self.fixed}]
        return {"kind": "fit", "dataset": dataset, "family": self.family, "models": models, **self.options}

    def fit(self) -> Any:
        """From histories in memory to estimates with errors, with nothing kept from an earlier run."""
        workspace = Workspace()
        return workspace.run(self.request(workspace.keep(replace(self.birds), "birds")))


def simulated(
    family: str,
    birds: int,
    years: int,
    rates: Mapping[str, str],
    kinds: list[dict[str, Any]] | None = None,
    states: str = "1",
    covariate: bool = False,
) -> Encounters:
    """The birds are marked evenly over the years, and over the `kinds`: a state and variables each."""
    random, kinds = np.random.default_rng(1), kinds or [{}]
    count = random.multinomial(birds, np.full((years - 1) * len(kinds), 1 / (years - 1) / len(kinds)))
    year, kind = np.divmod(np.arange(len(count)), len(kinds))
    if covariate:
        year, kind, count = np.repeat(year, count), np.repeat(kind, count), np.ones(birds)
    live = np.zeros((len(count), years), np.uint8)
    live[np.arange(len(count)), year] = np.array(
        [states.index(k.get("state", states[0])) + 1 for k in kinds]
    )[kind]
    variables: dict[str, Any] = {"mass": random.normal(size=birds).round(6)} if covariate else {}
    for name in kinds[0].keys() - {"state"}:
        values = [k[name] for k in kinds]
        variables[name] = (Factor.of(values) if isinstance(values[0], str) else np.array(values, float))[kind]
    coding = "live_dead" if FAMILIES[family].recoveries else "states" if len(states) > 1 else "live"
    nobody = np.zeros(len(count), bool)
    marked = Encounters(
        live, nobody - 1, nobody, count * 1.0, 1980.0 + np.arange(years), coding, tuple(states), variables
    )

    workspace = Workspace()
    parsed = {name: parse_expression(text, workspace.limits) for name, text in rates.items()}
    names = [name for expression in parsed.values() for name in expression.names]
    grid = lay_out(
        FAMILIES[family], marked, year, Variables(marked, {}, workspace), names, workspace.limits, {}
    )
    chances = Chances.stated(grid, stated_rates(grid, parsed))
    return draw_histories(chances, marked, grid.strata.of_row, random)[0].merged()


def bargerveen() -> Workload:
    workspace = Workspace()
    path = Path(__file__).parents[1] / "examples" / "bargerveen.csv"
    birds = workspace.encounters(workspace.read(path, first_occasion=2001))
    survival = ["~1", "~sex", "~S2", "~S2*sex", "~S3", "~S3*sex", "~time", "~time*sex"]
    options = {
        "unknown": {"sex": {"male": 0.5, "female": 0.5}},
        "variables": {"S2": {"of": "age", "breaks": [1]}, "S3": {"of": "age", "breaks": [1, 2]}},
    }
    formulas = {"phi": survival, "p": ["~1", "~sex", "~time", "~time*sex"]}
    return Workload("Bargerveen, 32 models", birds, formulas, options=options)


# Young storks die often and stay away; old ones return to their nests (Doligez et al. 2004).
_STORK_SURVIVAL = "expit(-0.9 + 2.6 * (Age >= 1) - 0.03 * Time + 0.3 * (time in [1983, 1988, 1994]))"
_STORK_SIGHTING = "expit(1.1 - 4 / min(Age, 8)^2 + 0.9 * trap - 0.02 * Time)"


def storks(birds: int = 3682, years: int = 21) -> Encounters:
    return simulated("cjs", birds, years, {"phi": _STORK_SURVIVAL, "p": _STORK_SIGHTING})


def stork_models() -> list[Workload]:
    birds = storks()
    return [
        Workload("stork, 79 columns", birds, {"phi": "~age+time", "p": "~age+time+trap"}),
        Workload("stork, 250 columns", birds, {"phi": "~age*time", "p": "~age+time+trap"}),
        Workload("stork, 610 columns", birds, {"phi": "~age*time", "p": "~age*time*trap"}),
    ]
