"""The Bargerveen and stork fits beside marked's reference times: python -m benchmarks.fits"""

from benchmarks.timing import median_seconds
from benchmarks.workloads import bargerveen, stork_models

# marked 1.3.0 with TMB at -O2, without standard errors, on another machine and other birds of these sizes.
REFERENCE_SECONDS = [1.5, 0.66, 2.8, 6.5]


def main() -> None:
    print(f"{'Work':26}{'ringstat':>11}{'Reference':>11}")
    for workload, reference in zip([bargerveen(), *stork_models()], REFERENCE_SECONDS, strict=True):
        print(f"{workload.name:26}{median_seconds(workload.fit):9.4f} s{reference:9.2f} s")


if __name__ == "__main__":
    main()
