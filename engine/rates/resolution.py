"""From rates as requested to numbers with their joint covariance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from engine.analysis import Context, NotYetKnown
from engine.arrays import Floats
from engine.errors import InputError, in_field, quoted
from engine.rates.requests import Rate, Reference, StatedRate
from engine.rates.sources import Source, source_of
from engine.recapture.results import Estimate

# MARK's intervals use exactly this.
Z95 = 1.96
UNBOUNDED = (-math.inf, math.inf)
PROBABILITY = (0.0, 1.0)
NOT_NEGATIVE = (0.0, math.inf)
_LINK_BOUNDS = {"logit": PROBABILITY, "log": NOT_NEGATIVE, "identity": UNBOUNDED}

Path = tuple[str | int, ...]
Interval = tuple[float, float]


@dataclass(frozen=True)
class Resolved:
    """One rate. That of a job is, to first order, `weights` times the estimates of its `source`."""

    path: Path
    value: float
    variance: float = 0.0
    limits: Interval | None = None
    bounds: Interval = UNBOUNDED
    status: str = "ok"
    time: float | None = None
    source: tuple[str, str] | None = None
    weights: Mapping[int, float] = field(default_factory=dict)

    @property
    def label(self) -> str:
        name = quoted(".".join(map(str, self.path[1:] if self.path[0] == "parameters" else self.path)))
        return name if self.time is None else f"{name} at time {self.time:g}"


@dataclass(frozen=True, eq=False)
class Rates:
    """Rates with their joint sampling covariance, and the warnings that a result must repeat."""

    items: Sequence[Resolved]
    covariance: Floats
    warnings: list[str]

    @property
    def values(self) -> Floats:
        return np.array([item.value for item in self.items], np.float64)

    @property
    def se(self) -> Floats:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))

    @property
    def statuses(self) -> list[str]:
        return [item.status for item in self.items]


class Resolver:
    """Reads the rates of one request, so that those of one model keep their covariance."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self._sources: dict[tuple[str, str], Source] = {}
        self._asked: dict[tuple[str, str], Source] = {}
        self._waiting = False

    def one(self, rate: Rate, path: Path, bounds: Interval = UNBOUNDED) -> Resolved:
        """A single rate. `bounds` are those that its role implies."""
        found = self.matches(rate, path, bounds)
        if len(found) > 1:
            shown = "; ".join(_place(self._estimate(item)) for item in found[:4])
            raise InputError(
                f"The reference for {replace(found[0], time=None).label} matches {len(found)} estimates "
                f"({shown}{'; ...' if len(found) > 4 else ''}). Narrow it with `where`.",
                field=(*path, "where"),
            )
        if found[0].status == "confounded":
            raise InputError(
                f"The estimate for {found[0].label} is confounded: the data do not determine it. "
                "Refer to a model in which it can be estimated.",
                field=path,
            )
        return found[0]

    def matches(self, rate: Rate, path: Path, bounds: Interval = UNBOUNDED) -> list[Resolved]:
        """Every estimate that the rate stands for, confounded or not."""
        with in_field(*path):
            if isinstance(rate, Reference):
                try:
                    found = self._referred(rate, path)
                except NotYetKnown:
                    self._waiting = True
                    return [Resolved(path, math.nan, status="unknown")]
            else:
                found = [_stated(rate, path) if isinstance(rate, StatedRate) else Resolved(path, rate)]
            low, high = getattr(rate, "bounds", None) or (None, None)
            stated = (-math.inf if low is None else low, math.inf if high is None else high)
            return [_bounded(item, bounds, stated) for item in found]

    def require_known(self) -> None:
        """Raise NotYetKnown if a rate came from a step that has not run. The others are checked by now."""
        if self._waiting:
            raise NotYetKnown

    def joint(self, items: Sequence[Resolved]) -> Rates:
        self.require_known()
        self.context.limits.require("rates", len(items), "rates")
        covariance = np.diag(np.array([item.variance for item in items], np.float64))
        used = list(dict.fromkeys(item.source for item in items if item.source))
        for key in used:
            rows = [row for row, item in enumerate(items) if item.source == key]
            indices = sorted({index for row in rows for index in items[row].weights})
            weights = np.array([[items[row].weights.get(index, 0.0) for index in indices] for row in rows])
            known = np.nan_to_num(self._sources[key].covariance(indices), posinf=0.0, neginf=0.0)
            covariance[np.ix_(rows, rows)] = weights @ known @ weights.T
        warnings = []
        for status, text in (
            ("boundary", "On a boundary, so taken as known exactly, which understates the uncertainty"),
            ("no_error", "Without a standard error, so taken as known exactly"),
        ):
            if labels := [item.label for item in items if item.status == status]:
                warnings.append(f"{text}: {listed(labels)}.")
        if len({job for job, _ in used}) < len(used):
            warnings.append("Rates from different models of one fit are treated as independent.")
        return Rates(items, covariance, warnings)

    def _estimate(self, item: Resolved) -> Estimate:
        assert item.source
        return self._sources[item.source].estimates[next(iter(item.weights))]

    def _referred(self, rate: Reference, path: Path) -> list[Resolved]:
        if (rate.job, rate.model) not in self._asked:
            with in_field("job"):
                outcome = self.context.outcome(rate.job)
            self._asked[rate.job, rate.model] = source_of(outcome, rate.model)
        source = self._asked[rate.job, rate.model]
        key = (rate.job, source.model)
        self._sources[key] = source
        with in_field("parameter"):
            bounds = _LINK_BOUNDS[source.link(rate.parameter)]
        with in_field("where"):
            indices = source.select(rate.parameter, rate.where, self.context.limits)
        if not indices:
            every = source.select(rate.parameter, None, self.context.limits)
            raise InputError(
                f"The reference for {Resolved(path, 0).label} matches no estimate. There are estimates at "
                f"{listed([f'({_place(source.estimates[index])})' for index in every])}.",
                field=("where",),
            )
        return [
            replace(
                _estimated(source.estimates[index], path), bounds=bounds, source=key, weights={index: 1.0}
            )
            for index in indices
        ]


def listed(labels: Sequence[str], most: int = 8) -> str:
    return ", ".join(labels[:most]) + (f" and {len(labels) - most} more" if len(labels) > most else "")


def _place(estimate: Estimate) -> str:
    return ", ".join(f"{name} = {value}" for name, value in estimate.at.items())


def _stated(rate: StatedRate, path: Path) -> Resolved:
    limits = None if rate.lcl is None or rate.ucl is None else (rate.lcl, rate.ucl)
    from_limits = (limits[1] - limits[0]) / (2 * Z95) if limits else 0.0
    return Resolved(path, rate.estimate, (from_limits if rate.se is None else rate.se) ** 2, limits)


def _estimated(estimate: Estimate, path: Path) -> Resolved:
    value, se, lcl, ucl = (
        math.nan if number is None else number
        for number in (estimate.estimate, estimate.se, estimate.lcl, estimate.ucl)
    )
    status: str = estimate.status
    if not math.isfinite(value):
        status = "confounded"
    elif status == "ok" and not math.isfinite(se):
        status = "no_error"
    time = estimate.at.get("time")
    return Resolved(
        path,
        value,
        limits=(lcl, ucl) if status == "ok" and math.isfinite(lcl + ucl) else None,
        status=status,
        time=None if time is None or isinstance(time, str) else float(time),
    )


def _bounded(item: Resolved, *more: Interval) -> Resolved:
    lows, highs = zip(item.bounds, *more, strict=True)
    low, high = max(lows), min(highs)
    if item.status != "confounded" and not low <= item.value <= high:
        raise InputError(f"{item.label} is {item.value:g}, outside its bounds of {low:g} to {high:g}.")
    return replace(item, bounds=(low, high))
