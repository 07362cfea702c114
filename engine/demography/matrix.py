"""The `matrix` kind: the long-run behaviour of a projection matrix."""

from typing import Any, Literal

import numpy as np
from pydantic import ConfigDict

from engine.analysis import Analysis, Context, Outcome
from engine.demography.eigen import Dominant, dominant
from engine.demography.life_cycle import LifeCycle, MatrixModel, compile_model
from engine.errors import quoted
from engine.rates.resolution import Rates, Resolver, listed
from engine.schema import JobResult, Result

_REQUEST: dict[str, Any] = {
    "kind": "matrix",
    "stages": ["juvenile", "adult"],
    "matrix": [["q * m / 2", "a * m / 2"], ["q", "a"]],
    "parameters": {"a": 0.66, "q": 0.62, "m": {"estimate": 1, "se": 0.1}},
}
_RESULT: dict[str, Any] = {
    "kind": "matrix",
    "stages": ["juvenile", "adult"],
    "matrix": [[0.31, 0.33], [0.62, 0.66]],
    "growth_rate": 0.97,
    "stable_structure": [0.3333, 0.6667],
    "reproductive_value": [1, 1.0645],
    "sensitivities": [[0.3196, 0.6392], [0.3402, 0.6804]],
    "elasticities": [[0.1021, 0.2175], [0.2175, 0.463]],
    "parameters": [
        {"name": "a", "estimate": 0.66, "se": 0, "sensitivity": 1, "elasticity": 0.6804},
        {"name": "q", "estimate": 0.62, "se": 0, "sensitivity": 0.5, "elasticity": 0.3196},
        {"name": "m", "estimate": 1, "se": 0.1, "sensitivity": 0.31, "elasticity": 0.3196},
    ],
}


class MatrixRequest(MatrixModel):
    """The growth rate of a projection matrix, and what it depends on."""

    model_config = ConfigDict(json_schema_extra={"examples": [_REQUEST]})

    kind: Literal["matrix"]
    """The kind of job."""


class RateEffect(Result):
    """How growth depends on one rate."""

    name: str
    """The rate's name."""
    estimate: float
    """The value that was used."""
    se: float
    """Its standard error."""
    sensitivity: float | None
    """The derivative of growth by the rate."""
    elasticity: float | None
    """The relative change in growth per relative change in the rate."""


class MatrixResult(JobResult):
    """The long-run behaviour of a projection matrix."""

    model_config = ConfigDict(json_schema_extra={"examples": [_RESULT]})

    kind: Literal["matrix"] = "matrix"
    """The kind of job."""
    stages: list[str]
    """The stages, in the order of all rows and columns."""
    matrix: list[list[float]]
    """The matrix at the rates' estimates."""
    growth_rate: float
    """The dominant eigenvalue: the factor by which the population changes each year in the long run."""
    stable_structure: list[float] | None
    """Each stage's long-run share of the population."""
    reproductive_value: list[float] | None
    """The worth of a bird of each stage to the future population; the first is 1."""
    sensitivities: list[list[float]] | None
    """The derivative of growth by every entry, zeros included."""
    elasticities: list[list[float]] | None
    """The relative change in growth per relative change in each entry. They sum to 1."""
    parameters: list[RateEffect]
    """Each rate's effect on growth."""


def _prepare(request: MatrixRequest, context: Context) -> tuple[LifeCycle, Rates, dict[str, float]]:
    cycle = compile_model(request, request.parameters, context.limits)
    resolver = Resolver(context)
    rates = resolver.joint(
        [resolver.one(rate, ("parameters", name)) for name, rate in request.parameters.items()]
    )
    return cycle, rates, dict(zip(request.parameters, rates.values.tolist(), strict=True))


def _check(request: MatrixRequest, context: Context) -> float:
    cycle, _, values = _prepare(request, context)
    cycle.matrix(values)
    return 0.01 + 1e-7 * cycle.size**3


def _run(request: MatrixRequest, context: Context) -> Outcome:
    cycle, rates, values = _prepare(request, context)
    matrix = cycle.matrix(values)
    eigen = dominant(matrix)
    warnings = [*rates.warnings, *_why_undefined(eigen)]
    if unused := cycle.unused(values):
        warnings.append(f"The matrix does not use {listed([quoted(name) for name in unused])}.")
    by_cell = eigen.sensitivities
    by_rate = {} if by_cell is None else cycle.rate_sensitivities(values, by_cell)
    slopes = {name: float(slope) for name, slope in by_rate.items() if np.isfinite(slope)}
    if steep := [quoted(name) for name in by_rate if name not in slopes]:
        warnings.append(f"Growth has no finite derivative by {listed(steep)} at these values.")
    result = MatrixResult(
        stages=cycle.stages,
        matrix=matrix.tolist(),
        growth_rate=eigen.growth,
        stable_structure=None if eigen.right is None else eigen.right.tolist(),
        reproductive_value=None if eigen.left is None else eigen.left.tolist(),
        sensitivities=None if by_cell is None else by_cell.tolist(),
        elasticities=None
        if by_cell is None or not eigen.growth
        else (by_cell * matrix / eigen.growth).tolist(),
        parameters=[
            RateEffect(
                name=name,
                estimate=value,
                se=se,
                sensitivity=slopes.get(name),
                elasticity=slopes[name] * value / eigen.growth if name in slopes and eigen.growth else None,
            )
            for (name, value), se in zip(values.items(), rates.se.tolist(), strict=True)
        ],
        warnings=warnings,
    )
    return Outcome(result)


def _why_undefined(eigen: Dominant) -> list[str]:
    if eigen.growth == 0:
        return [
            "Growth is 0: every population dies out within a few years, so the quantities that describe "
            "its long run are null."
        ]
    reasons = []
    if eigen.sensitivities is None:
        reasons.append(
            "Several groups of stages have the same, largest growth rate, so growth has no derivative and "
            "sensitivities and elasticities are null."
        )
    if eigen.right is None:
        reasons.append("The long-run structure depends on the initial one, so `stable_structure` is null.")
    if eigen.left is None:
        reasons.append("The groups' reproductive values cannot be compared, so `reproductive_value` is null.")
    elif eigen.left[0] == 0:
        reasons.append(
            "The first stage adds nothing to long-run growth, so reproductive values are relative to the "
            "first stage that does."
        )
    return reasons


ANALYSIS = Analysis(MatrixRequest, MatrixResult, _check, _run)
