"""How often the checks are right, on simulated birds: python -m benchmarks.error_rates [studies]

Each line gives a share of the studies, and the range in which it should lie. It exits with 1 if one does not.
The tests run the same functions on fewer studies.
"""

import sys
from collections.abc import Iterator

import numpy as np

from engine import Workspace

LEVEL = 0.05
TRUE = {"rates": {"phi": 0.7, "p": 0.5}, "releases": 150, "occasions": 8}
TRANSIENTS = {**TRUE, "rates": {"phi": "0.7 * (1 - 0.3 * (time == cohort))", "p": 0.5}}
TRAP_HAPPY = {**TRUE, "rates": {"phi": 0.7, "p": "0.35 + 0.3 * trap"}}
TWO_STATES = {
    "family": "multistate",
    "states": ["A", "B"],
    "releases": [{"birds": 300, "state": "A"}, {"birds": 300, "state": "B"}],
    "rates": {"S": 0.75, "p": "0.4 + 0.2 * (state == 'A')", "psi": 0.2},
    "occasions": 6,
}
EQUAL_STATES = {**TWO_STATES, "rates": {"S": 0.75, "p": 0.5, "psi": 0.2}}
TRAP_HAPPY_STATES = {**TWO_STATES, "rates": {"S": 0.75, "p": "0.35 + 0.3 * trap", "psi": 0.2}}
LIVE_DEAD = {**TRUE, "family": "burnham", "rates": {"S": 0.7, "p": 0.4, "r": 0.2, "F": 0.8}, "occasions": 6}


def studies(scenario: dict, count: int) -> Iterator[tuple[Workspace, str, int]]:
    for seed in range(count):
        workspace = Workspace()
        yield workspace, workspace.run({"kind": "simulate", "seed": 10**6 + seed, **scenario}).dataset, seed


def gof_rejections(scenario: dict, count: int) -> dict[str, float]:
    """By test, by signed test (as "2.CT z") and overall."""
    found: dict[str, list[bool]] = {}
    for workspace, birds, _ in studies(scenario, count):
        result = workspace.run({"kind": "gof", "dataset": birds})
        p_values = {"overall": result.overall.p_value} | {t.test: t.p_value for t in result.totals}
        p_values |= {f"{t.test} z": t.z_p_value for t in result.totals if t.z is not None}
        for name, p_value in p_values.items():
            found.setdefault(name, []).append(p_value is not None and p_value < LEVEL)
    return {name: float(np.mean(rejected)) for name, rejected in found.items()}


def bootstrap_rejections(scenario: dict, count: int, replicates: int = 99) -> float:
    """Of the constant model. With 19, 39, ... replicates an exact test has a level of just 5%."""
    rejected = 0
    for workspace, birds, seed in studies(scenario, count):
        workspace.run({"kind": "fit", "dataset": birds, "family": scenario.get("family", "cjs")}, "fit")
        request = {"kind": "bootstrap", "job": "fit", "replicates": replicates, "seed": seed}
        rejected += workspace.run(request).p_value <= LEVEL
    return rejected / count


def varying_years(count: int, sd: float, years: int = 20) -> Iterator[tuple[Workspace, str, dict]]:
    """Survival drawn afresh for each year of each study, and a covariate that has nothing to do with it."""
    for seed in range(count):
        random, workspace = np.random.default_rng(seed), Workspace()
        rates = {"phi": random.normal(0.6, sd, years).clip(0, 1).tolist(), "p": 0.6}
        request = {"kind": "simulate", "rates": rates, "releases": 200, "occasions": years + 1, "seed": seed}
        noise = {str(year): value for year, value in enumerate(random.normal(size=years).tolist(), 1)}
        yield workspace, workspace.run(request).dataset, {"noise": {"of": "time", "values": noise}}


def recovered_variance(count: int, sd: float = 0.07) -> dict[str, float]:
    """The mean estimates as shares of the planted variance, and how often the interval holds it."""
    found = []
    for workspace, birds, _ in varying_years(count, sd):
        workspace.run({"kind": "fit", "dataset": birds, "models": [{"formulas": {"phi": "~time"}}]}, "fit")
        result = workspace.run({"kind": "variance_components", "series": {"job": "fit", "parameter": "phi"}})
        shares = np.array([result.process_variance, result.gould_nichols, result.total_variance]) / sd**2
        found.append([*shares, result.lcl <= sd**2 <= result.ucl])
    return dict(zip(["process", "gould_nichols", "total", "covered"], np.mean(found, axis=0), strict=True))


def covariate_rejections(count: int, sd: float = 0.07) -> float:
    rejected = 0
    for workspace, birds, variables in varying_years(count, sd):
        models = [{"formulas": {"phi": ["~1", "~noise", "~time"]}}]
        workspace.run({"kind": "fit", "dataset": birds, "variables": variables, "models": models}, "fit")
        names = {"constant": "phi(~1)", "time": "phi(~time)", "covariates": ["phi(~noise)"]}
        rejected += (
            workspace.run({"kind": "covariate_test", "job": "fit", **names}).covariates[0].p_value < LEVEL
        )
    return rejected / count


def lines(count: int) -> Iterator[tuple[str, float, float, float]]:
    # Three standard errors of a share near 5%.
    slack = 3 * (LEVEL * (1 - LEVEL) / count) ** 0.5
    level, power = (LEVEL - slack, LEVEL + slack), (0.8, 1)
    for name, scenario in [("one state", TRUE), ("two states", TWO_STATES)]:
        for test, share in gof_rejections(scenario, count).items():
            # Fisher's test, which sparse tables get, rejects less often than its level.
            yield (
                f"gof, true model, {name}: {test}",
                share,
                *(level if test == "overall" else (0.01, level[1])),
            )
    yield "gof, 30% transients: 3.SR z", gof_rejections(TRANSIENTS, count)["3.SR z"], *power
    yield "gof, trap-happy: 2.CT z", gof_rejections(TRAP_HAPPY, count)["2.CT z"], *power
    yield (
        "gof, trap-happy, two states: M.ITEC",
        gof_rejections(TRAP_HAPPY_STATES, count // 5)["M.ITEC"],
        *power,
    )
    for name, scenario in [("cjs", TRUE), ("multistate", EQUAL_STATES), ("burnham", LIVE_DEAD)]:
        yield f"bootstrap, true model: {name}", bootstrap_rejections(scenario, count, 39), *level
    for name, scenario in [("30% transients", TRANSIENTS), ("trap-happy", TRAP_HAPPY)]:
        larger = {**scenario, "releases": 600}
        yield f"bootstrap, {name}, 600 a year", bootstrap_rejections(larger, count // 5), *power
    variance = recovered_variance(count)
    yield "Burnham and White over planted variance", variance["process"], 0.9, 1.1
    yield "Gould and Nichols over planted variance", variance["gould_nichols"], 0.9, 1.1
    yield "planted variance inside its interval", variance["covered"], 0.95 - slack, 0.95 + slack
    yield "covariate_test, covariate without effect", covariate_rejections(count), *level


def main() -> int:
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    missed = 0
    for name, share, low, high in lines(count):
        missed += not low <= share <= high
        print(f"{name:48}{share:7.3f}   {low:.3f} to {high:.3f}{'' if low <= share <= high else '  MISSED'}")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
