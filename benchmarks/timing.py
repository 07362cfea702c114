"""Timing on one thread."""

import statistics
import time
from collections.abc import Callable

from threadpoolctl import threadpool_limits


def median_seconds(work: Callable[[], object], budget: float = 2.0) -> float:
    """The median wall time of at least three runs, after one that warms the caches."""
    with threadpool_limits(1):
        work()
        times: list[float] = []
        while len(times) < 3 or sum(times) < budget:
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
    return statistics.median(times)
