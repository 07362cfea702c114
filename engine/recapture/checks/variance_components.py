"""The `variance_components` kind: how much a rate truly varies from year to year."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import ConfigDict, Field

from engine.analysis import Analysis, Context, Outcome
from engine.arrays import Floats
from engine.errors import InputError, in_field
from engine.language.design import number_label
from engine.rates.requests import Number, Reference, Series
from engine.rates.resolution import PROBABILITY, UNBOUNDED, Rates, listed
from engine.rates.series import resolve_series
from engine.rates.sources import Offer, Quantity, Referable
from engine.recapture.checks.random_effects import RandomEffects
from engine.recapture.inference import Z
from engine.recapture.specification import AVERAGED
from engine.schema import Request, Result

_FEW_YEARS = 10


class VarianceRequest(Request):
    """Part the variance of yearly estimates into sampling error and true variation."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "kind": "variance_components",
                    "series": {"job": "the id of a fit", "model": "phi(~time) p(~1)", "parameter": "phi"},
                }
            ]
        }
    )

    kind: Literal["variance_components"]
    """The kind of job."""
    series: Series
    """The yearly estimates: a list, or a reference to a model in which the rate varies freely by `time`."""
    covariance: list[list[Number]] | None = None
    """The sampling covariance matrix of a list of plain numbers."""
    times: Annotated[list[Number], Field(min_length=1)] | None = None
    """The years of a list, rising. Default: 1, 2, 3 and so on."""
    around: Literal["mean", "trend"] = "mean"
    """Whether the years vary around a constant or around a straight line."""


class ShrunkYear(Result):
    time: float
    """The year."""
    estimate: float
    """The estimate as given."""
    se: float
    """Its standard error."""
    shrunk: float
    """The estimate, drawn toward the mean or the trend."""
    rmse: float
    """The root of its mean squared error."""
    lcl: float
    """The lower 95% limit of `shrunk`."""
    ucl: float
    """The upper 95% limit."""


class VarianceResult(Referable):
    """Process variance, on the scale of the rate itself."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "kind": "variance_components",
                    "mean": 0.6,
                    "se": 0.058,
                    "slope": None,
                    "process_variance": 0.0075,
                    "lcl": 0.0002,
                    "ucl": 0.39,
                    "process_sd": 0.087,
                    "share_of_maximum": 0.031,
                    "total_variance": 0.01,
                    "sampling_variance": 0.0025,
                    "gould_nichols": 0.0075,
                    "effective_parameters": 2.73,
                    "shrunk": [0.513, 0.6, 0.687],
                    "years": [],
                }
            ]
        }
    )
    LINKS: ClassVar = dict.fromkeys(["mean", "process_variance", "gould_nichols", "shrunk"], "identity")

    kind: Literal["variance_components"] = "variance_components"
    """The kind of job."""
    mean: float
    """The weighted mean; with a trend, the line's value at the mean of the years."""
    se: float
    """Its standard error, which includes the process variance."""
    slope: Quantity | None
    """With a trend: the change per unit of time."""
    process_variance: float
    """Burnham and White's estimate. It is negative if the years vary less than sampling alone predicts."""
    lcl: float
    """Its lower 95% limit."""
    ucl: float
    """Its upper 95% limit."""
    process_sd: float
    """Its root, or 0."""
    share_of_maximum: float | None
    """The process variance, or 0, over mean * (1 - mean); null unless the rate is a probability."""
    total_variance: float
    """The unweighted variance of the estimates around their mean or trend."""
    sampling_variance: float
    """The part of it that sampling is expected to cause."""
    gould_nichols: float
    """Gould and Nichols' estimate of the process variance: the difference of those two."""
    effective_parameters: float
    """How many parameters the shrunk estimates amount to."""
    shrunk: list[float]
    """The shrunk estimates, in the order of `years`."""
    years: list[ShrunkYear]
    """The years that were used."""

    def offer(self) -> Offer:
        offer = Offer(self.LINKS)
        offer.add("mean", Quantity(estimate=self.mean, se=self.se))
        offer.add("process_variance", Quantity(estimate=self.process_variance, lcl=self.lcl, ucl=self.ucl))
        offer.add("gould_nichols", Quantity(estimate=self.gould_nichols))
        for year in self.years:
            value = Quantity(estimate=year.shrunk, se=year.rmse, lcl=year.lcl, ucl=year.ucl)
            offer.add("shrunk", value, time=year.time)
        return offer


@dataclass(frozen=True)
class _Years:
    times: Floats
    values: Floats
    covariance: Floats
    is_probability: bool
    warnings: list[str]


def _years(request: VarianceRequest, context: Context) -> _Years:
    given = request.series
    with in_field("series"):
        if not isinstance(given, list | Reference):
            raise InputError("Give a list of yearly estimates, or a reference to a fit.")
        context.limits.require("occasions", len(given) if isinstance(given, list) else 0, "years")
    if request.times is not None and (
        not isinstance(given, list) or len(request.times) != len(given) or (np.diff(request.times) <= 0).any()
    ):
        raise InputError("`times` goes with a list: give one for each estimate, rising.", field=("times",))
    stated = None if request.covariance is None else _stated_covariance(request, request.covariance)
    rates, dated = resolve_series(given, ("series",), context)
    values, covariance = rates.values, rates.covariance if stated is None else stated
    times = np.array(dated or request.times or range(1, len(values) + 1), np.float64)

    exact = np.diagonal(covariance) == 0
    on_bound = exact & ~exact.all() & np.isin(values, PROBABILITY)
    left_out = on_bound | np.isin(rates.statuses, ["boundary", "fixed"])
    warnings = [warning for warning in rates.warnings if not warning.startswith("On a boundary")]
    if left_out.any():
        names = listed([number_label(time) for time in times[left_out]])
        warnings.append(
            f"On a boundary or fixed, and so left out: {names}. Without them the series varies less."
        )
    kept = np.flatnonzero(~left_out)
    covariance = covariance[np.ix_(kept, kept)]
    least = 4 if request.around == "trend" else 3
    with in_field("series"):
        _require_free(covariance, from_fit=stated is None)
        if len(kept) < least:
            raise InputError(
                f"It takes at least {least} years with estimates of their own, but there are {len(kept)}. "
                "In a fit, name a model in which the rate varies by `time`."
            )
    if not covariance.any():
        warnings.append("The estimates have no errors, so all their variance counts as process variance.")
    if isinstance(given, Reference) and given.model == AVERAGED:
        warnings.append("Model averages are already drawn together, so their process variance is too low.")
    return _Years(times[kept], values[kept], covariance, _is_probability(rates), warnings)


def _stated_covariance(request: VarianceRequest, rows: list[list[float]]) -> Floats:
    with in_field("covariance"):
        if not isinstance(request.series, list) or not all(
            isinstance(v, int | float) for v in request.series
        ):
            raise InputError("`covariance` goes with a list of plain numbers. Other rates bring their own.")
        size = len(request.series)
        if len(rows) != size or any(len(row) != size for row in rows):
            raise InputError(f"The series has {size} estimates, so the matrix must be {size} by {size}.")
        matrix = np.array(rows, np.float64)
        slack = 1e-6 * np.abs(matrix).max()
        if np.abs(matrix - matrix.T).max() > slack:
            raise InputError("The matrix must be symmetric.")
        if np.diagonal(matrix).min() < 0 or np.linalg.eigvalsh(matrix).min() < -slack:
            raise InputError("This is no covariance matrix: it gives some sum of years a negative variance.")
    return (matrix + matrix.T) / 2


def _require_free(covariance: Floats, from_fit: bool) -> None:
    own = np.flatnonzero(np.diagonal(covariance) > 0)
    se = np.sqrt(np.diagonal(covariance)[own])
    if len(own) and np.linalg.eigvalsh(covariance[np.ix_(own, own)] / np.outer(se, se)).min() < 1e-7:
        raise InputError(
            "Some of these estimates follow from the others, as under a trend or a covariate, so they cannot "
            "show how the years vary." + " Name a model in which the rate varies freely by `time`." * from_fit
        )


def _is_probability(rates: Rates) -> bool:
    """By its bounds; a number without any is one if it could be."""
    return all(
        item.bounds[0] >= 0 and item.bounds[1] <= 1
        if item.bounds != UNBOUNDED or item.source
        else 0 <= item.value <= 1
        for item in rates.items
    )


def check(request: VarianceRequest, context: Context) -> float:
    _years(request, context)
    return 0.02


def run(request: VarianceRequest, context: Context) -> Outcome:
    years = _years(request, context)
    trend, centred = request.around == "trend", years.times - years.times.mean()
    span = float(np.abs(centred).max())
    design = np.vander(centred / span, 1 + trend, increasing=True)
    effects = RandomEffects(years.values, years.covariance, design)
    process = effects.process_variance()
    used = max(process, 0.0)
    coefficients, covariance = effects.coefficients(used)
    errors, mean = np.sqrt(np.diagonal(covariance)), coefficients[0]
    slope, slope_se = coefficients[-1] / span, errors[-1] / span
    shrunk, rmse, trace = effects.shrunk(used)
    warnings = list(years.warnings)
    if process < 0:
        warnings.append(
            "The process variance is negative: the years vary less than sampling alone would make them. "
            "The mean and the shrunk estimates use 0."
        )
    if len(shrunk) < _FEW_YEARS:
        warnings.append(f"With only {len(shrunk)} years the process variance is poorly known.")
    columns = (years.times, years.values, np.sqrt(np.diagonal(years.covariance)), shrunk, rmse)
    result = VarianceResult(
        mean=mean,
        se=errors[0],
        slope=Quantity(estimate=slope, se=slope_se, lcl=slope - Z * slope_se, ucl=slope + Z * slope_se)
        if trend
        else None,
        process_variance=process,
        lcl=effects.process_variance(0.025),
        ucl=effects.process_variance(0.975),
        process_sd=math.sqrt(used),
        share_of_maximum=used / (mean * (1 - mean)) if years.is_probability and 0 < mean < 1 else None,
        total_variance=effects.total_variance,
        sampling_variance=effects.sampling_variance,
        gould_nichols=effects.total_variance - effects.sampling_variance,
        effective_parameters=trace,
        shrunk=shrunk.tolist(),
        years=[
            ShrunkYear(
                time=time, estimate=y, se=se, shrunk=x, rmse=error, lcl=x - Z * error, ucl=x + Z * error
            )
            for time, y, se, x, error in zip(*columns, strict=True)
        ],
        warnings=warnings,
    )
    return Outcome(result)


ANALYSIS = Analysis(VarianceRequest, VarianceResult, check, run)
