"""Information criteria, weights, and the choice of models from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

import numpy as np

from engine.analysis import Context
from engine.arrays import Floats
from engine.errors import InputError, in_field
from engine.recapture.optimum import Optimum
from engine.recapture.requests import Averaging, InflationSource, RankingOptions

# Equivalent models are tied, and keep the order of the request, whatever the further digits say.
_DECIMALS = 6


@runtime_checkable
class FitTest(Protocol):
    """A result from which a fit can take its c-hat."""

    def inflation(self) -> float | None: ...

    def doubt_about_inflation(self) -> str | None: ...


@dataclass(frozen=True)
class Criterion:
    c_hat: float
    corrected: bool
    """For small samples."""
    averaging: Averaging
    note: str | None = None

    @property
    def name(self) -> Literal["AICc", "QAICc", "AIC", "QAIC"]:
        if self.c_hat > 1:
            return "QAICc" if self.corrected else "QAIC"
        return "AICc" if self.corrected else "AIC"

    def value(self, optimum: Optimum, sample_size: float) -> float:
        """As in RMark, c-hat does not count as a parameter. NaN if the correction is undefined."""
        k = optimum.k
        value = optimum.neg2loglik / self.c_hat + 2 * k
        if not self.corrected:
            return value
        return value + 2 * k * (k + 1) / (sample_size - k - 1) if sample_size > k + 1 else np.nan


def criterion_of(options: RankingOptions, context: Context) -> Criterion:
    c_hat, note = options.c_hat, None
    if isinstance(c_hat, InflationSource):
        with in_field("c_hat", "job"):
            test = context.outcome(c_hat.job).result
            if not isinstance(test, FitTest):
                raise InputError("c-hat comes from a gof or bootstrap job, and this is neither.")
            if (inflation := test.inflation()) is None:
                raise InputError("That job had no degrees of freedom, so it gives no c-hat.")
            c_hat, note = inflation, test.doubt_about_inflation()
    if c_hat < 1:
        note = f"c-hat was {c_hat:.3g}. A value below 1 is used as 1."
    return Criterion(max(float(c_hat), 1.0), options.criterion.endswith("c"), options.averaging, note)


@dataclass(frozen=True)
class Standing:
    """Arrays by model. Delta and weight are NaN for a model that cannot be ranked."""

    values: Floats
    deltas: Floats
    weights: Floats
    order: list[int]
    ranked: list[int]
    """The models that converged and have a value, best first."""

    def holding(self, share: float) -> list[int]:
        """The best models, up to the one with which their weights reach `share`."""
        return self.ranked[: np.searchsorted(np.cumsum(self.weights[self.ranked]), share - 1e-12) + 1]

    def within(self, delta: float) -> list[int]:
        near = np.round(self.deltas, _DECIMALS) <= delta + 1e-9
        return [i for i in self.ranked if near[i]]

    def averaged(self, averaging: Averaging) -> list[int]:
        by_delta = self.ranked if averaging.delta is None else self.within(averaging.delta)
        by_weight = self.ranked if averaging.weight in (None, 1) else self.holding(averaging.weight or 1)
        return min(by_delta, by_weight, key=len)


def standing(optima: Sequence[Optimum], criterion: Criterion, sample_size: float) -> Standing:
    values = np.array([criterion.value(optimum, sample_size) for optimum in optima])
    usable = np.isfinite(values) & np.array([optimum.converged for optimum in optima])
    deltas = (
        np.where(usable, values - values[usable].min(initial=np.inf), np.nan)
        if usable.any()
        else values * np.nan
    )
    weights = np.exp(-deltas / 2)
    order = np.argsort(np.round(deltas, _DECIMALS), kind="stable").tolist()
    return Standing(values, deltas, weights / (weights[usable].sum() or 1), order, order[: usable.sum()])
