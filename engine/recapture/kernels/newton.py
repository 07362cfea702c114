"""Maximising the likelihood by damped Newton steps."""

import math
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.recapture.kernels.cholesky import eliminate_row, narrow_envelope, solve
from engine.recapture.kernels.compiling import at, compiled
from engine.recapture.kernels.derivatives import (
    Scratch,
    add_gradient,
    add_information,
    meet_columns,
    scratch_for,
)
from engine.recapture.kernels.likelihood import log_likelihood, pass_for
from engine.recapture.kernels.objective import Tether, dot, gradient_at, height_at, penalty
from engine.recapture.kernels.records import Envelope, Index, Likelihood, Rates, SparseRows
from engine.recapture.kernels.secant import SECANT_STEPS, secant_solve, secants_for

_FIRST_DAMPING = 0.1
# On the link scale.
_LONGEST_STEP, _LONGEST_SECANT_STEP = 3.0, 1.5
_GREATEST_BOOST = 6.0
# A ridge that bends on its way to a boundary is followed ever more slowly, for no gain worth having.
_STALL_STEPS, _STALL_GAIN = 10, 1e-5
# Below this size a narrow envelope saves less than finding it costs.
_DENSE = 40


class Maximum(NamedTuple):
    coefficients: Floats
    log_likelihood: float
    """Without the tether's penalty."""
    converged: bool
    steps: int


@compiled
def _envelope(likelihood: Likelihood, scratch: Scratch, tether: Tether) -> Envelope:
    """From the columns that meet on a path, which are the only ones that the Hessian links."""
    n = len(tether.direction)
    if n <= _DENSE:
        return Envelope(np.arange(n, dtype=np.int32), np.zeros(n, np.int32))
    step, parent, widths, place, met = (
        likelihood.forest.step,
        likelihood.forest.parent,
        scratch.widths,
        scratch.place,
        scratch.met,
    )
    linked = np.zeros((n, n))
    for node in range(len(step)):
        if step[node] >= 0 and widths[node] > widths[parent[node]]:
            meet_columns(likelihood, step[node], widths[parent[node]], place, met)
            for i in range(widths[parent[node]], widths[node]):
                for j in range(i):
                    linked[at(max(met[i], met[j])), at(min(met[i], met[j]))] = 1.0
    for i in range(n):
        for j in range(i if tether.direction[i] else 0):
            linked[i, j] += tether.direction[j] != 0
    return narrow_envelope(linked)


@compiled
def _climb(
    likelihood: Likelihood,
    scratch: Scratch,
    first: Index,
    tether: Tether,
    x: Floats,
    most: int,
    tolerance: float,
) -> Maximum:
    n = len(x)
    work, spare = pass_for(likelihood), pass_for(likelihood)
    information, factor = np.empty((n, n)), np.empty((n, n))
    gradient, scale, inverse_root = np.empty(n), np.empty(n), np.empty(n)
    step, previous, trial, further = np.empty(n), np.zeros(n), np.empty(n), np.empty(n)
    boost, secants = np.full(n, 1.0), secants_for(n)
    height = reached = earlier = height_at(likelihood, tether, x, work)
    damping, converged, steps = _FIRST_DAMPING, n == 0, 0
    while steps < most and not converged and height > -math.inf:
        steps += 1
        gradient_at(likelihood, tether, x, work, scratch, gradient)
        for i in range(n):
            scale[i] = 0.0
            for j in range(at(first[i]), i + 1):
                information[i, j] = tether.strength * tether.direction[i] * tether.direction[j]
        add_information(likelihood, work, scratch, information, scale)

        promised = longest = undamped = 0.0
        for _ in range(30):
            # Damping in proportion to the gradient bounds a step near a boundary, where all curvature fades.
            caution = 0.3 * math.sqrt(min(1.0, damping / _FIRST_DAMPING))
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
            undamped = max(undamped, promised)
            converged = promised < tolerance and damping < 2e-3 and not leaving
            reached = height_at(likelihood, tether, trial, work)
            if reached >= height - 1e-14 * abs(height) or converged:
                break
            # A shorter step costs far less to try than another factorisation.
            for i in range(n):
                step[i], previous[i] = 0.35 * step[i], 0.0
                trial[i] = x[i] + step[i]
            reached = height_at(likelihood, tether, trial, work)
            if reached >= height - 1e-14 * abs(height):
                break
            damping = max(8 * damping, 1e-4)
        if not reached >= height - 1e-14 * abs(height):
            converged = converged or undamped < 1e-5
            break

        # Newton's steps to or from a boundary stay one unit long for ever, so lengthen those that repeat.
        boosted = False
        for i in range(n):
            repeats = step[i] * previous[i] > 0 and abs(step[i]) > max(0.4, 0.7 * abs(previous[i]))
            boost[i] = min(2 * boost[i], _GREATEST_BOOST) if repeats else 1.0
            boosted |= repeats
            further[i], previous[i] = x[i] + boost[i] * step[i], step[i]
        if boosted and not converged:
            beyond = height_at(likelihood, tether, further, spare)
            if beyond > reached:
                reached, trial, further, work, spare = beyond, further, trial, spare, work
            else:
                for i in range(n):
                    boost[i] = 1.0
        if longest > 2 * _LONGEST_STEP:
            damping = max(3 * damping, 1e-6)
        elif reached - height > 0.25 * promised or promised < 1e-6:
            damping *= 0.1
        x, trial, height = trial, x, reached

        for k in range(0 if converged else SECANT_STEPS):
            gradient_at(likelihood, tether, x, work, scratch, step)
            for i in range(n):
                secants.moves[k, i], secants.falls[k, i] = x[i] - trial[i], gradient[i] - step[i]
                gradient[i] = step[i]
            secant_solve(secants, k, factor, inverse_root, first, step)
            if dot(gradient, step) < max(0.1 * tolerance, 1e-3 * promised):
                break
            for i in range(n):
                trial[i] = x[i] + min(max(step[i], -_LONGEST_SECANT_STEP), _LONGEST_SECANT_STEP)
            reached = height_at(likelihood, tether, trial, spare)
            if not reached > height:
                break
            x, trial, height, work, spare = trial, x, reached, spare, work
        if steps % _STALL_STEPS == 0:
            converged |= max(height - earlier, promised) < _STALL_GAIN and damping < 1
            earlier = height
    return Maximum(x, height + penalty(tether, x), converged and height > -math.inf, steps)


@compiled
def maximise(
    likelihood: Likelihood, start: Floats, tether: Tether, most_steps: int, tolerance: float
) -> Maximum:
    """`tolerance` is the gain in log-likelihood that a further step may still promise."""
    n = len(start)
    scratch = scratch_for(likelihood, n)
    place, first = _envelope(likelihood, scratch, tether)
    arcs, rates, forest = likelihood
    starts, columns, values = rates.design
    x, direction, moved = np.empty(n), np.empty(n), np.empty_like(columns)
    for i in range(n):
        x[place[i]], direction[place[i]] = start[i], tether.direction[i]
    for e in range(len(columns)):
        moved[e] = place[columns[e]]
    ordered = Likelihood(arcs, Rates(SparseRows(starts, moved, values), rates.fixed, rates.logit), forest)
    found = _climb(
        ordered, scratch, first, Tether(direction, tether.target, tether.strength), x, most_steps, tolerance
    )
    coefficients = np.empty(n)
    for i in range(n):
        coefficients[i] = found.coefficients[place[i]]
    return Maximum(coefficients, found.log_likelihood, found.converged, found.steps)


@compiled
def information_at(likelihood: Likelihood, coefficients: Floats) -> Floats:
    """The lower triangle of minus the Hessian."""
    n = len(coefficients)
    work, information = pass_for(likelihood), np.zeros((n, n))
    scratch = scratch_for(likelihood, n)
    log_likelihood(likelihood, coefficients, work)
    add_gradient(likelihood, work, scratch, np.zeros(n))
    add_information(likelihood, work, scratch, information, np.zeros(n))
    return information
