"""The studies' fits, beside the R package marked where it is installed: python -m benchmarks.fits"""

import math
import statistics
import sys
from dataclasses import replace

from benchmarks import workloads
from benchmarks.marked import time_marked, why_absent
from benchmarks.stack import Line, running_service
from benchmarks.timing import fastest_seconds
from benchmarks.workloads import Workload

# marked 1.3.0 with TMB at -O2, on another machine and other birds of these sizes.
REFERENCE_SECONDS = [1.5, 0.66, 2.8, 6.5]
# In -2logL: what marked's own stopping rule leaves open.
SAME_OPTIMUM = 0.01


def compare(workload: Workload, reference: float | None, with_marked: bool) -> tuple[float, float]:
    """Print a row. Returns marked's seconds and ours."""
    ours, models = fastest_seconds(workload.fit), workload.fit().models
    if not all(model.converged for model in models):
        sys.exit(f"{workload.name}: a model did not converge.")
    row = f"{workload.name:32}{ours * 1e3:9.1f} ms" + (f"{reference:10.2f} s" if reference else " " * 12)
    if not with_marked:
        print(row, flush=True)
        return math.nan, ours
    theirs = time_marked(workload, [model.formulas for model in models])
    lead = [value - model.neg2loglik for value, model in zip(theirs.neg2loglik, models, strict=True)]
    print(f"{row}{theirs.seconds:8.2f} s{theirs.seconds / ours:7.0f}{max(lead):12.3f}", flush=True)
    if min(lead) < -SAME_OPTIMUM:
        sys.exit(f"{workload.name}: marked found an optimum that is better by {-min(lead):.3f}.")
    return theirs.seconds, ours


def through_http(stork_fits: list[Workload]) -> float:
    """Seconds from submitting to holding the parsed result, added up over the fits, with one worker."""
    with running_service(postgresql=False, workers=1) as (client, _, _):
        line = Line(client.url)
        requests = [workload.request(client.upload(workload.table())["id"]) for workload in stork_fits]
        return sum(fastest_seconds(lambda request=request: line.run(request)) for request in requests)


def main() -> None:
    absent = why_absent()
    if absent:
        print(f"marked is not timed: {absent}.")
    print(f"{'Work':32}{'ringstat':>12}{'Reference':>12}{'marked':>10}{'Ratio':>7}{'-2logL lead':>12}")
    six = [
        workloads.bargerveen(),
        *workloads.stork_models(),
        workloads.two_states(),
        workloads.breeding_states(),
    ]
    times = [compare(w, r, not absent) for w, r in zip(six, [*REFERENCE_SECONDS, None, None], strict=True)]
    # marked tries one starting point; by default ringstat tries several in a multistate model.
    for workload in six[4:]:
        once = replace(workload, name=f"{workload.name}, 1 start", options={**workload.options, "starts": 1})
        compare(once, None, not absent)
    compare(workloads.individual_covariate(), None, not absent)
    compare(workloads.sparrow(), None, False)
    served = through_http(six[1:5])
    print(f"{'four stork fits through HTTP':32}{served * 1e3:9.1f} ms", end="")
    if not absent:
        theirs = sum(seconds for seconds, _ in times[1:5])
        print(f"{theirs:20.2f} s{theirs / served:7.0f}")
        mean = statistics.geometric_mean(theirs / ours for theirs, ours in times)
        print(f"Geometric mean of the first six ratios: {mean:.0f}", end="")
    print()


if __name__ == "__main__":
    main()
