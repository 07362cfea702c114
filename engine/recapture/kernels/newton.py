"""Maximising the likelihood by damped Newton steps."""

import math
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.recapture.kernels.cholesky import eliminate_row, narrow_envelope, solve
from engine.recapture.kernels.compiling import compiled
from engine.recapture.kernels.derivatives import add_derivatives, path_widths
from engine.recapture.kernels.likelihood import log_likelihood, pass_for
from engine.recapture.kernels.records import Envelope, Index, Likelihood, Pass, Rates, SparseRows

# The gain in log-likelihood that a further step may still promise.
_TOLERANCE = 1e-8
_FIRST_DAMPING = 0.03
# On the link scale.
_LONGEST_STEP = 3.0
_GREATEST_BOOST = 4.0
# A ridge that bends on its way to a boundary is followed ever more slowly, for no gain worth having.
_STALL_STEPS, _STALL_GAIN = 20, 1e-6
# Below this size a narrow envelope saves less than finding it costs.
_DENSE = 40


class Tether(NamedTuple):
    """A penalty of strength / 2 * (direction . coefficients - target)^2, for profile likelihoods."""

    direction: Floats
    target: float
    strength: float


class Maximum(NamedTuple):
    coefficients: Floats
    log_likelihood: float
    """Without the tether's penalty."""
    converged: bool
    steps: int


@compiled
def _envelope(likelihood: Likelihood, widths: Index, tether: Tether) -> Envelope:
    """From the columns that meet on a path, which are the only ones that the Hessian links."""
    n = len(tether.direction)
    if n <= _DENSE:
        return Envelope(np.arange(n).astype(np.int32), np.zeros(n, np.int32))
    _, rates, forest = likelihood
    starts, columns, _ = rates.design
    linked = np.zeros((n, n))
    place, met = np.zeros(n, np.int32), np.zeros(n + 1, np.int32)
    for node in range(len(forest.step)):
        s = forest.step[node]
        if s < 0 or widths[node] == widths[forest.parent[node]]:
            continue
        width = widths[forest.parent[node]]
        for slot in range(forest.step_rates.shape[1]):
            r = forest.step_rates[s, slot]
            for e in range(starts[r], starts[r + 1]):
                column = columns[e]
                if place[column] >= width or met[place[column]] != column:
                    for i in range(width):
                        linked[max(column, met[i]), min(column, met[i])] = 1.0
                    place[column], met[width] = width, column
                    width += 1
    for i in range(n):
        for j in range(i if tether.direction[i] else 0):
            linked[i, j] += tether.direction[j] != 0
    return narrow_envelope(linked)


@compiled
def _stretch(tether: Tether, coefficients: Floats) -> float:
    stretch = -tether.target
    for i in range(len(coefficients)):
        stretch += tether.direction[i] * coefficients[i]
    return stretch


@compiled
def _height(likelihood: Likelihood, tether: Tether, coefficients: Floats, work: Pass) -> float:
    return (
        log_likelihood(likelihood, coefficients, work)
        - tether.strength / 2 * _stretch(tether, coefficients) ** 2
    )


@compiled
def _climb(
    likelihood: Likelihood, widths: Index, first: Index, tether: Tether, x: Floats, most: int
) -> Maximum:
    n = len(x)
    work, spare = pass_for(likelihood), pass_for(likelihood)
    information, factor = np.empty((n, n)), np.empty((n, n))
    gradient, scale, inverse_root = np.empty(n), np.empty(n), np.empty(n)
    step, previous, trial, further = np.empty(n), np.zeros(n), np.empty(n), np.empty(n)
    boost = np.ones(n)
    height = reached = earlier = _height(likelihood, tether, x, work)
    damping, converged, steps = _FIRST_DAMPING, n == 0, 0
    while steps < most and not converged and height > -math.inf:
        steps += 1
        pull = tether.strength * _stretch(tether, x)
        for i in range(n):
            gradient[i], scale[i] = -pull * tether.direction[i], 0.0
            for j in range(np.uint64(first[i]), np.uint64(i + 1)):
                information[i, j] = tether.strength * tether.direction[i] * tether.direction[j]
        add_derivatives(likelihood, work, widths, gradient, information, scale)

        promised = longest = 0.0
        for attempt in range(30):
            # Damping in proportion to the gradient bounds a step near a boundary, where all curvature fades.
            caution = 0.2 * math.sqrt(min(1.0, damping / _FIRST_DAMPING))
            leaving = False
            for i in range(n):
                pivot = abs(eliminate_row(information, first, i, factor, inverse_root))
                pivot += (damping + 1e-11) * scale[i] + caution * abs(gradient[i])
                # A rate may rest near a boundary, but not while the likelihood draws it away from there.
                drawn_away = information[i, i] < 0 and abs(gradient[i]) > 1e-3 * scale[i] > 1e-30
                leaving |= drawn_away
                inverse_root[i] = 1 / math.sqrt(pivot + (0.0 if drawn_away else 1e-11))
                step[i] = gradient[i]
            solve(factor, inverse_root, first, step)
            promised = longest = 0.0
            for i in range(n):
                promised += gradient[i] * step[i]
                longest = max(longest, abs(step[i]))
                step[i] = min(max(step[i], -_LONGEST_STEP), _LONGEST_STEP)
                trial[i] = x[i] + step[i]
            converged = promised < _TOLERANCE and damping < 1e-3 and not leaving
            reached = _height(likelihood, tether, trial, work)
            if reached >= height - 1e-14 * abs(height) or converged:
                break
            if attempt == 0:
                previous[:] = 0.0
            damping = max(8 * damping, 1e-4)
        if not reached >= height - 1e-14 * abs(height):
            converged = converged or damping > 1e10 > 1e20 * promised
            break

        # Newton's steps to or from a boundary stay one unit long for ever, so lengthen those that repeat.
        boosted = False
        for i in range(n):
            repeats = step[i] * previous[i] > 0 and abs(step[i]) > max(0.4, 0.7 * abs(previous[i]))
            boost[i] = min(2 * boost[i], _GREATEST_BOOST) if repeats else 1.0
            boosted |= repeats
            further[i], previous[i] = x[i] + boost[i] * step[i], step[i]
        if boosted and not converged:
            beyond = _height(likelihood, tether, further, spare)
            if beyond > reached:
                reached, trial, further, work, spare = beyond, further, trial, spare, work
            else:
                boost[:] = 1.0
        if longest > 2 * _LONGEST_STEP:
            damping = max(3 * damping, 1e-6)
        elif reached - height > 0.25 * promised or promised < 1e-6:
            damping *= 0.2
        x, trial, height = trial, x, reached
        if steps % _STALL_STEPS == 0:
            converged, earlier = converged or height - earlier < _STALL_GAIN, height
    found = height + tether.strength / 2 * _stretch(tether, x) ** 2
    return Maximum(x, found, converged and height > -math.inf, steps)


@compiled
def maximise(likelihood: Likelihood, start: Floats, tether: Tether, most_steps: int) -> Maximum:
    n = len(start)
    widths = path_widths(likelihood, n)
    place, first = _envelope(likelihood, widths, tether)
    arcs, rates, forest = likelihood
    starts, columns, values = rates.design
    x, direction, moved = np.empty(n), np.empty(n), np.empty_like(columns)
    for i in range(n):
        x[place[i]], direction[place[i]] = start[i], tether.direction[i]
    for e in range(len(columns)):
        moved[e] = place[columns[e]]
    ordered = Likelihood(arcs, Rates(SparseRows(starts, moved, values), rates.fixed, rates.logit), forest)
    found = _climb(ordered, widths, first, Tether(direction, tether.target, tether.strength), x, most_steps)
    coefficients = np.empty(n)
    for i in range(n):
        coefficients[i] = found.coefficients[place[i]]
    return Maximum(coefficients, found.log_likelihood, found.converged, found.steps)


@compiled
def information_at(likelihood: Likelihood, coefficients: Floats) -> Floats:
    """The lower triangle of minus the Hessian."""
    n = len(coefficients)
    work, information = pass_for(likelihood), np.zeros((n, n))
    log_likelihood(likelihood, coefficients, work)
    add_derivatives(likelihood, work, path_widths(likelihood, n), np.zeros(n), information, np.zeros(n))
    return information
