"""How the cost of a fit grows with the birds, once the file is read: python -m benchmarks.birds"""

from benchmarks.timing import fastest_seconds
from benchmarks.workloads import Workload, simulated, storks

SEXES = [{"sex": "female"}, {"sex": "male"}]
SHRIKE_RATES = {"phi": "0.17 + 0.43 * (Age >= 1)", "p": "0.5 + 0.3 * (sex == 'male')"}


def main() -> None:
    print(f"{'Model':44}{'10,000 birds':>14}{'1,000,000':>12}{'Ratio':>8}  Distinct histories")
    for name, formulas, make in [
        (
            "shrike, 9 years",
            {"phi": "~age*sex", "p": "~sex"},
            lambda n: simulated("cjs", n, 9, SHRIKE_RATES, SEXES),
        ),
        ("stork, 21 years", {"phi": "~1", "p": "~1"}, storks),
        ("stork, 21 years", {"phi": "~age+time", "p": "~age+time+trap"}, storks),
    ]:
        few, many = (Workload(name, make(birds), formulas) for birds in (10_000, 1_000_000))
        small, large = fastest_seconds(few.fit), fastest_seconds(many.fit)
        label = f"{name}, {formulas['phi']} {formulas['p']}"
        rows = f"{len(few.birds.count):,} and {len(many.birds.count):,}"
        print(f"{label:44}{small * 1e3:11.1f} ms{large * 1e3:9.1f} ms{large / small:8.2f}  {rows}")


if __name__ == "__main__":
    main()
