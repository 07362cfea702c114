"""Time and peak memory of a mixed model on 100,000 broods in 10,000 territories and 40 years.

Run: python benchmarks/mixed_model.py
The memory is that of the whole process, reading the file included. It exits with 1 above 1 GB.
"""

import resource
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from engine.readers import ReadOptions, Upload, read
from engine.workspace import Workspace

BROODS, TERRITORIES, YEARS = 100_000, 10_000, 40
FORMULAS = ["young ~ rain + (1 | year) + (1 | territory)", "young ~ factor(year) + (1 | territory)"]


def simulated_file():
    random = np.random.default_rng(1)
    year, territory = random.integers(YEARS, size=BROODS), random.integers(TERRITORIES, size=BROODS)
    rain = random.normal(size=YEARS)[year]
    young = 4 + 0.3 * rain + 0.5 * random.normal(size=YEARS)[year] + random.normal(size=BROODS)
    young += 0.7 * random.normal(size=TERRITORIES)[territory]
    rows = zip(young, rain, 1980 + year, territory, strict=True)
    lines = ["young,rain,year,territory", *("{:.3f},{:.3f},{},T{}".format(*row) for row in rows)]
    return "\n".join(lines).encode()


def main():
    workspace = Workspace()
    upload = Upload("broods.csv", simulated_file())
    dataset = workspace.keep(read([upload], ReadOptions(kind="table"), workspace.limits).dataset, "broods")
    print("True variances: year 0.25, territory 0.49, residual 1")
    for formula in FORMULAS:
        start = time.process_time()
        with threadpool_limits(1):
            result = workspace.run({"kind": "mixed_model", "dataset": dataset, "formula": formula})
        variances = ", ".join(f"{group.group} {group.variance:.3f}" for group in result.variances)
        seconds = time.process_time() - start
        print(f"{formula}: {seconds:.2f} s; {variances}, residual {result.residual_variance:.3f}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"Peak memory: {peak / 1e6:.0f} MB")
    return 0 if peak < 1e9 else 1


if __name__ == "__main__":
    sys.exit(main())
