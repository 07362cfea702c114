"""Fitting one model: the best of several starts, and what the data determine at that optimum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.recapture.kernels.cholesky import invert, narrow_envelope
from engine.recapture.kernels.newton import Maximum, Tether, information_at, maximise
from engine.recapture.kernels.records import Likelihood
from engine.recapture.marray import MArray
from engine.recapture.model import Model
from engine.recapture.rank import confounded_directions

MOST_STEPS = 1000
# Two values of -2logL this near each other are the same optimum.
SAME_OPTIMUM = 0.01
# Information on the link scale below which a direction is flat: a standard error of 1,000.
_FLAT = 1e-6


@dataclass(frozen=True)
class Optimum:
    """Plain values only, since parts pass it through the store."""

    coefficients: Floats
    neg2loglik: float
    converged: bool
    reached: list[float]
    """The -2logL that each start led to."""
    covariance: Floats
    """Of the coefficients, with the flat directions held fixed and without c-hat."""
    flat: Floats
    """Coefficients by directions in which the likelihood of these data does not curve."""
    confounded: Floats
    """Coefficients by directions that no data of this design could determine."""

    @property
    def k(self) -> int:
        return len(self.coefficients) - self.confounded.shape[1]


def climb(likelihood: Likelihood, start: Floats, tether: Tether | None = None) -> Maximum:
    return maximise(likelihood, start, tether or Tether(np.zeros(len(start)), 0.0, 0.0), MOST_STEPS)


def default_starts(model: Model, count: int, seed: int) -> list[Floats]:
    """The typical rates, then random points around them. They depend only on the model and the seed."""
    if count == 1:
        return [model.start]
    random = np.random.default_rng(seed)
    return [model.start, *(model.scattered(random, 1.2, 0.7) for _ in range(count - 1))]


def find_optimum(
    model: Model,
    marray: MArray,
    starts: Sequence[Floats],
    checkpoint: Callable[[], None],
    earlier: Optimum | None = None,
) -> Optimum:
    """The best that the starts lead to. With `earlier`, only if it is better than that."""
    likelihood = model.likelihood(marray.pieces)
    found = []
    for start in starts:
        checkpoint()
        found.append(climb(likelihood, _feasible(model, likelihood, start)))
    reached = [-2 * (maximum.log_likelihood + marray.constant) for maximum in found]
    # A start that converged is worth more than one that is no better by any amount that matters.
    best = min(range(len(found)), key=lambda i: reached[i] - 1e-4 * found[i].converged - 1e-7 * (i == 0))
    neg2loglik, maximum = reached[best], found[best]
    if earlier is not None:
        reached = earlier.reached + reached
        if not neg2loglik < earlier.neg2loglik:
            return Optimum(**{**vars(earlier), "reached": reached})

    finite = np.isfinite(neg2loglik)
    information = information_at(likelihood, maximum.coefficients) if finite else np.zeros((model.size,) * 2)
    diagonal = np.abs(information.diagonal())
    covariance, flat, pivots = invert(information, _FLAT + 1e-9 * diagonal, narrow_envelope(information))
    if earlier is not None:
        confounded = earlier.confounded
    elif maximum.converged and (pivots > 1e-3 + 1e-6 * diagonal).all():
        # A confounded model has a ridge of optima, so a likelihood that curves every way proves full rank.
        confounded = np.empty((model.size, 0))
    else:
        confounded = confounded_directions(model)
    saddle = (pivots < -1e-2 - 1e-4 * diagonal).any()
    return Optimum(
        maximum.coefficients,
        neg2loglik,
        maximum.converged and not saddle,
        reached,
        covariance,
        flat,
        confounded,
    )


def _feasible(model: Model, likelihood: Likelihood, start: Floats) -> Floats:
    """The start, or a point near it at which every history has a probability.

    Only Brownie's and Pradel's models can give one that is negative.
    """
    if (model.grid.table.arcs.sign > 0).all():
        return start
    random, untied = np.random.default_rng(0), Tether(np.zeros(model.size), 0.0, 0.0)
    for _ in range(50):
        if np.isfinite(maximise(likelihood, start, untied, 0).log_likelihood):
            break
        start = model.scattered(random, 1.5, 0.1)
    return start
