"""Time and memory at ten times the birds, years, states and models: python -m benchmarks.scaling"""

import multiprocessing
import resource
import sys
from dataclasses import replace

from benchmarks import workloads
from benchmarks.timing import fastest_seconds
from benchmarks.workloads import Workload, stork_states, storks

ADDITIVE = {"phi": "~age+time", "p": "~age+time+trap"}


def by_state(states: str) -> Workload:
    formulas = {"S": "~state+time", "p": "~state", "psi": "~state+tostate"}
    return Workload("", stork_states(states), formulas, "multistate")


def many_models(count: int) -> Workload:
    survival = [
        f"~I(min(Age, {age})) + I(time >= {year})" for age in range(1, 11) for year in range(1985, 1995)
    ]
    return Workload("", storks(), {"phi": survival[: count // 2], "p": ["~time+trap", "~age+trap"]})


def one_species() -> Workload:
    """A scheme's yearly question, at the size of a common bird."""
    formulas = {
        "phi": ["~adult", "~adult+Time", "~adult+time", "~adult*time"],
        "p": ["~1", "~time", "~time+trap"],
    }
    birds = storks(birds=100_000, years=40)
    return Workload("", birds, formulas, options={"variables": {"adult": "Age >= 1"}})


CASES = {
    "3,682 birds, 21 years": lambda: Workload("", storks(), ADDITIVE),
    "  36,820 birds": lambda: Workload("", storks(birds=36_820), ADDITIVE),
    "  210 years": lambda: Workload("", storks(years=210), ADDITIVE),
    "2 states": lambda: by_state("CD"),
    "  20 states": lambda: by_state("ABCDEFGHIJKLMNOPQRST"),
    "20 models": lambda: many_models(20),
    "  200 models": lambda: many_models(200),
    "one species, 12 models": one_species,
    "two states, all effects": workloads.past_mark,
    "  from one start": lambda: replace(workloads.past_mark(), options={"starts": 1}),
}


def measure(name: str) -> None:
    workload, results = CASES[name](), []

    def fit() -> None:
        results[:] = [workload.fit()]

    seconds = fastest_seconds(fit, budget=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    models = results[0].models
    outcome = (
        f"{sum(m.converged for m in models)} of {len(models)} converged, {models[0].starts.tried} starts"
    )
    print(f"{name:26}{seconds:9.3f} s{peak:8.0f} MB{max(m.k for m in models):7}  {outcome}", flush=True)


def main() -> None:
    print(f"{'Work':26}{'Time':>11}{'Peak memory':>11}{'k':>7}", flush=True)
    for name in CASES:
        # A process each, since the peak of memory never falls.
        process = multiprocessing.get_context("spawn").Process(target=measure, args=[name])
        process.start()
        process.join()
        if process.exitcode:
            sys.exit(f"{name.strip()} failed.")


if __name__ == "__main__":
    main()
