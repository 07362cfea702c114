"""Grids and drawn matrices beside a Python loop over numpy.linalg.eig.

Run: python benchmarks/matrices.py
ringstat's time is that of the whole job, from the request to the result; the loop only finds growth.
It exits with 1 unless the published grid and draws are each at least 20 times faster.
"""

import itertools
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from engine.workspace import Workspace

WANTED = 20
SPAN = {"from": 0, "to": 1, "step": 0.01}
GRID = {
    "kind": "matrix",
    "matrix": [["q * m / 2", "a * m / 2"], ["q", "a"]],
    "parameters": {"a": 0.7, "q": 0.66, "m": 1},
    "grid": {"m": [1, 3, 5], "a": SPAN, "q": SPAN},
}
LIMITS = {"phi0": (0.08, 0.12, 0.16), "phi1": (0.52, 0.64, 0.75), "m": (2.6, 2.91, 3.22)}
DRAWS = {
    "kind": "matrix",
    "definitions": {"s0": "phi0 * phi1^(1/6)"},
    "matrix": [["s0 * m / 2", "phi1 * m / 2"], ["s0", "phi1"]],
    "parameters": {name: dict(zip(("lcl", "estimate", "ucl"), v, strict=True)) for name, v in LIMITS.items()},
    "uncertainty": {"method": "uniform", "draws": 10_000},
}
FOUR_STAGES = {
    **DRAWS,
    "matrix": [
        [0, 0, "phi1 * m / 2", "phi1 * m / 2"],
        ["s0", 0, 0, 0],
        [0, "phi1", 0, 0],
        [0, 0, "phi1", "phi1"],
    ],
}


def growth(matrix):
    return np.linalg.eig(np.array(matrix))[0].real.max()


def loop_over_grid():
    steps = [step / 100 for step in range(101)]
    points = itertools.product([1, 3, 5], steps, steps)
    return [growth([[q * m / 2, a * m / 2], [q, a]]) for m, a, q in points]


def drawn_rates():
    shares = np.random.default_rng(1).random((3, 10_000))
    rates = [
        low + (high - low) * share for (low, _, high), share in zip(LIMITS.values(), shares, strict=True)
    ]
    return [(phi0 * phi1 ** (1 / 6), phi1, m / 2) for phi0, phi1, m in np.transpose(rates).tolist()]


def loop_over_draws():
    return np.mean([growth([[s0 * f, s * f], [s0, s]]) for s0, s, f in drawn_rates()])


def loop_over_four_stages():
    rates = drawn_rates()
    return np.mean(
        [growth([[0, 0, s * f, s * f], [s0, 0, 0, 0], [0, s, 0, 0], [0, 0, s, s]]) for s0, s, f in rates]
    )


def best_time(work, repeats):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        found = work()
        times.append(time.process_time() - start)
    return min(times), found


def compare(name, request, answer, loop):
    ours, result = best_time(lambda: Workspace().run(request), 20)
    theirs, expected = best_time(loop, 3)
    np.testing.assert_allclose(np.ravel(answer(result)), expected, atol=1e-9)
    print(f"{name:<26}{ours * 1000:>9.1f} ms{theirs * 1000:>9.0f} ms{theirs / ours:>8.1f} x")
    return theirs / ours


def main():
    print(f"{'CPU time':<26}{'ringstat':>12}{'eig loop':>12}{'ratio':>10}")
    with threadpool_limits(1):
        ratios = [
            compare("3 x 101 x 101 grid", GRID, lambda result: result.grid.growth_rate, loop_over_grid),
            compare("10,000 draws", DRAWS, lambda result: result.uncertainty.mean, loop_over_draws),
        ]
        compare(
            "10,000 draws, 4 stages",
            FOUR_STAGES,
            lambda result: result.uncertainty.mean,
            loop_over_four_stages,
        )
    return 0 if min(ratios) >= WANTED else 1


if __name__ == "__main__":
    sys.exit(main())
