"""The `profile` kind: profile-likelihood intervals, which hold on a boundary where Wald's do not."""

import math
from typing import Literal

import numpy as np
from pydantic import ConfigDict, Field
from scipy.optimize import brentq
from scipy.special import chdtri

from engine.analysis import Analysis, Context, Outcome
from engine.arrays import Floats
from engine.errors import InputError, in_field
from engine.packing import Plain
from engine.recapture.fitted import estimates_of
from engine.recapture.inference import IDENTITY, LOGIT, numbers
from engine.recapture.kernels.objective import Tether
from engine.recapture.optimum import SAME_OPTIMUM, climb
from engine.recapture.reported import combinations_of, reported
from engine.recapture.restoring import Restored, restore, restore_set
from engine.recapture.results import EXAMPLE_ESTIMATE, Estimate
from engine.recapture.search import batches, seconds_for, starts_for
from engine.recapture.specification import AVERAGED
from engine.schema import JobResult, Request

# On the link scale: a limit further out is the bound itself.
_FARTHEST = 14.0
_STRENGTH = 1e5
_CLIMBS_AN_ESTIMATE = 8


class ProfileRequest(Request):
    """Profile-likelihood intervals for estimates of one model."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"kind": "profile", "job": "the id of a fit", "parameter": "p"}]}
    )

    kind: Literal["profile"]
    job: str
    """A finished fit."""
    model: str = "best"
    """A model's name, `best` or `parsimonious`."""
    parameter: str | None = None
    """Only this parameter's estimates. Default: all that are not fixed."""
    where: str | None = None
    """An expression that picks among that parameter's estimates."""
    level: float = Field(0.95, ge=0.5, le=0.9999)
    """The confidence level."""


class ProfileResult(JobResult):
    """The fit's estimates, with the profile's limits in `lcl` and `ucl`."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {"kind": "profile", "model": "phi(~adult)", "level": 0.95, "estimates": [EXAMPLE_ESTIMATE]}
            ]
        }
    )

    kind: Literal["profile"] = "profile"
    model: str
    """The model's name."""
    level: float
    """The confidence level. The limits allow for the fit's c-hat."""
    estimates: list[Estimate]
    """A limit that could not be found is null."""


class _Profile:
    """The best log-likelihood with one rate held at a value of its link scale."""

    def __init__(self, restored: Restored, level: float) -> None:
        self._optimum = restored.optimum
        self._constant = restored.models.marray.constant
        self._likelihood = restored.model.likelihood(restored.models.marray.pieces)
        self._report = reported(restored.model, combinations_of(restored.model, {}))
        self._allowed = restored.c_hat * chdtri(1, 1 - level)
        self.lowest = 0.0
        """The lowest -2logL that was met, less the fit's."""

    def limit(self, index: int, side: int) -> float:
        link, point = self._report.link[index], self._optimum.coefficients
        _, centre, direction = self._linearised(index, point)
        variance = float(direction @ self._optimum.covariance @ direction)
        stride = min(max(2 * math.sqrt(max(variance, 0)), 0.01), 1.0) if abs(centre) < _FARTHEST else 1.0
        inner, rate, settled = min(max(centre, -_FARTHEST), _FARTHEST), math.nan, True

        held = point

        def excess(target: float) -> float:
            nonlocal rate, settled, held
            held, rise, settled = self._held(index, target, point)
            rate = self._linearised(index, held)[0]
            return min(rise, 1e6) - self._allowed

        while side * inner < _FARTHEST:
            outer = inner + side * stride
            if excess(outer) > 0:
                try:
                    excess(brentq(excess, inner, outer, xtol=1e-6))
                except ValueError:
                    return math.nan
                return rate if settled else math.nan
            # Going on from the last point inside keeps to the optimum's own ridge.
            inner, point, stride = outer, held, min(2 * stride, 2.0)
        return 0.0 if side < 0 and link != IDENTITY else 1.0 if link == LOGIT else math.nan

    def _held(self, index: int, target: float, point: Floats) -> tuple[Floats, float, bool]:
        # A logit is linear in the coefficients. A move or a derived rate is not, so its tether is set again.
        for _ in range(50):
            _, scale, direction = self._linearised(index, point)
            found = climb(
                self._likelihood,
                point,
                Tether(direction, target - scale + float(direction @ point), _STRENGTH),
            )
            point = found.coefficients
            if settled := bool(np.abs(self._linearised(index, point)[2] - direction).max() < 1e-5):
                break
        rise = -2 * (found.log_likelihood + self._constant) - self._optimum.neg2loglik
        self.lowest = min(self.lowest, rise)
        return point, rise, settled and found.converged

    def _linearised(self, index: int, point: Floats) -> tuple[float, float, Floats]:
        """The rate, its value on the link scale, and that value's gradient."""
        rates = self._report.rates(point)
        value, steepness = rates.value[index], rates.steepness[index]
        own = slice(*rates.gradient.starts[index : index + 2])
        direction = np.bincount(
            rates.gradient.columns[own], rates.gradient.values[own] / steepness, len(point)
        )
        scale = value if self._report.link[index] == IDENTITY else math.log(value**2 / steepness)
        return float(value), float(scale), direction.astype(np.float64)


def _chosen(request: ProfileRequest, context: Context) -> tuple[Restored, dict[int, float]]:
    """The model, and the seconds that each of its chosen estimates may take."""
    if request.model == AVERAGED:
        raise InputError("An average has no likelihood to profile. Name one model.", field=("model",))
    if request.where is not None and request.parameter is None:
        raise InputError("`where` needs a `parameter`.", field=("where",))
    with in_field("job"):
        outcome = context.outcome(request.job)
        models = restore_set(outcome, context)
    with in_field("model"):
        restored = restore(outcome, request.model, context, models)
    estimates = restored.fitted.estimates
    chosen = list(range(len(estimates)))
    if request.parameter is not None:
        fitted = estimates_of(outcome, request.model)
        with in_field("parameter"):
            fitted.link(request.parameter)
        with in_field("where"):
            chosen = fitted.select(request.parameter, request.where, context.limits)
    if not (chosen := [i for i in chosen if estimates[i].status != "fixed"]):
        raise InputError("No estimate that is free matches.", field=("where",))
    seconds = _CLIMBS_AN_ESTIMATE * seconds_for(models, restored.specification) / starts_for(models)
    return restored, dict.fromkeys(chosen, seconds)


def check(request: ProfileRequest, context: Context) -> float:
    return sum(_chosen(request, context)[1].values())


def run(request: ProfileRequest, context: Context) -> Outcome:
    restored, seconds = _chosen(request, context)

    def work(batch: list[int]) -> Plain:
        profile, limits = _Profile(restored, request.level), []
        for index in batch:
            context.checkpoint()
            limits.append([profile.limit(index, -1), profile.limit(index, 1)])
        return {"limits": numbers(np.array(limits)), "lowest": profile.lowest}

    parts = batches(seconds)
    done = context.spread("estimates", work, parts, [len(part) for part in parts])
    limits = [pair for part in done for pair in part["limits"]]
    estimates = [
        restored.fitted.estimates[i].model_copy(update={"lcl": lower, "ucl": upper})
        for i, (lower, upper) in zip(seconds, limits, strict=True)
    ]
    warnings = restored.models.source.warnings
    if any(None in pair for pair in limits):
        warnings.append("Some limits are null: the profile has no end there, or could not be followed to it.")
    if (lowest := min(part["lowest"] for part in done)) < -SAME_OPTIMUM:
        warnings.append(
            f"The profile met a fit that is better by {-lowest:.2f} in -2logL, so the model was at a local "
            "optimum and these limits are too wide. Fit it again with more `starts`."
        )
    return Outcome(
        ProfileResult(model=restored.fitted.name, level=request.level, estimates=estimates, warnings=warnings)
    )


ANALYSIS = Analysis(ProfileRequest, ProfileResult, check, run)
