"""What the optimiser climbs: the log-likelihood, less the penalty that a profile adds."""

from typing import NamedTuple

from engine.arrays import Floats
from engine.recapture.kernels.compiling import compiled_loop, inlined
from engine.recapture.kernels.derivatives import Scratch, add_gradient
from engine.recapture.kernels.likelihood import log_likelihood
from engine.recapture.kernels.records import Likelihood, Pass


class Tether(NamedTuple):
    """A penalty of strength / 2 * (direction . coefficients - target)^2, for profile likelihoods."""

    direction: Floats
    target: float
    strength: float


@inlined
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inlined
def penalty(tether: Tether, coefficients: Floats) -> float:
    return tether.strength / 2 * (dot(tether.direction, coefficients) - tether.target) ** 2


@compiled_loop
def height_at(likelihood: Likelihood, tether: Tether, coefficients: Floats, work: Pass) -> float:
    return log_likelihood(likelihood, coefficients, work) - penalty(tether, coefficients)


@compiled_loop
def gradient_at(
    likelihood: Likelihood, tether: Tether, coefficients: Floats, work: Pass, scratch: Scratch, out: Floats
) -> None:
    """`work` is what `height_at` left for the same coefficients."""
    pull = tether.strength * (dot(tether.direction, coefficients) - tether.target)
    for i in range(len(out)):
        out[i] = -pull * tether.direction[i]
    add_gradient(likelihood, work, scratch, out)
