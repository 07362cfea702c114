"""The result of a `fit`."""

from typing import Any, Literal

from pydantic import ConfigDict, SkipValidation

from engine.schema import JobResult, Label, Result

Status = Literal["ok", "boundary", "confounded", "fixed"]

EXAMPLE_ESTIMATE: dict[str, Any] = {
    "parameter": "phi",
    "at": {"adult": True},
    "estimate": 0.59,
    "se": 0.04,
    "lcl": 0.51,
    "ucl": 0.67,
    "status": "ok",
}
EXAMPLE_RANKING: dict[str, Any] = {
    "family": "cjs",
    "criterion": "AICc",
    "c_hat": 1.0,
    "effective_sample_size": 1110,
    "best": "phi(~adult) p(~sex)",
    "parsimonious": "phi(~adult) p(~sex)",
    "averaged": [EXAMPLE_ESTIMATE],
}


class Estimate(Result):
    """A rate, at one combination of the variables that its formula uses."""

    parameter: str
    """The family's parameter, such as `phi` or `p`."""
    at: SkipValidation[dict[str, Label]]
    """The variables' values. Individual covariates are at their mean and are not named."""
    estimate: float | None
    """The rate. Survival is per unit of time."""
    se: float | None
    """Its standard error, inflated by c-hat. Null where the data give none."""
    lcl: float | None
    """The lower 95% limit."""
    ucl: float | None
    """The upper 95% limit."""
    status: Status
    """`boundary`: at 0 or 1. `confounded`: the data do not determine it, so do not use it."""


class Coefficient(Result):
    """A coefficient on the link scale."""

    parameter: str
    """The parameter whose formula has this term."""
    term: str
    """The design column, named as R names it."""
    estimate: float | None
    """The coefficient, per unit of the covariate as given."""
    se: float | None
    """Its standard error; null if it is confounded or tends to infinity."""
    lcl: float | None
    """The lower 95% limit."""
    ucl: float | None
    """The upper 95% limit."""


class Starts(Result):
    """How the starting points of one model fared."""

    tried: int
    """Starting points, including any taken from a nested model."""
    at_best: int
    """How many of them led to the reported optimum, within 0.01 in -2logL."""
    agreed: bool | None
    """Whether all did; null if there was only one."""


class FittedModel(Result):
    """One model of the ranking."""

    name: str
    """As given, or made from the formulas."""
    rank: int
    """Its place, from 1."""
    formulas: dict[str, str]
    """The formula of every parameter."""
    neg2loglik: float | None
    """Minus twice the log-likelihood, as MARK has it."""
    deviance: float | None
    """`neg2loglik` less that of the saturated model; null with an individual covariate."""
    k: int
    """The number of parameters that can be told apart."""
    criterion_value: float | None
    """The value of the result's `criterion`."""
    delta: float | None
    """The distance from the best model; null if this one did not converge."""
    weight: float | None
    """The Akaike weight; null if this model did not converge."""
    converged: bool
    """Whether the optimiser reached a maximum."""
    starts: Starts
    """Whether several starting points led to the same optimum."""
    warnings: list[str]
    """What to know about this model's numbers."""
    coefficients: list[Coefficient]
    """On the link scale."""
    estimates: list[Estimate]
    """On the natural scale."""


class SearchStep(Result):
    """One step of a selection in steps."""

    parameters: list[str]
    """Those whose formulas were tried."""
    models: list[str]
    """The step's models, best first."""
    deltas: list[float | None]
    """Their distances from the step's best; null for one that did not converge."""
    weights: list[float | None]
    """Their weights within the step."""
    carried: list[str]
    """The models that the next step builds on."""


class Ranking(Result):
    """A fitted set of models."""

    effective_sample_size: float
    """The n of the small-sample correction."""
    best: str | None = None
    """The first-ranked model; null if none converged."""
    parsimonious: str | None = None
    """The model with the fewest parameters within 2 of the best."""
    averaged: list[Estimate] = []
    """Model averages, with unconditional errors."""
    averaged_models: list[str] = []
    """The models that entered the averages."""
    models: list[FittedModel] = []
    """In rank order; those that did not converge come last."""
    steps: list[SearchStep] = []
    """The steps of a search."""


class GroupRanking(Ranking):
    """The set as fitted to one species or site."""

    at: dict[str, Label]
    """The values of the request's `by` variables."""
    warnings: list[str] = []
    """What to know about this group's numbers."""
    error: str | None = None
    """Why this group could not be fitted."""


class RankedResult(Ranking, JobResult):
    family: str
    """The model family."""
    criterion: Literal["AICc", "QAICc", "AIC", "QAIC"]
    """What the models are ranked by."""
    c_hat: float
    """The variance inflation factor that was used."""
    groups: list[GroupRanking] = []
    """With `by`: each group's ranking. `averaged` then holds all their averages; `models` is empty."""


class FitResult(RankedResult):
    """Models in rank order, with their estimates and averages."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"kind": "fit", **EXAMPLE_RANKING}]})

    kind: Literal["fit"] = "fit"


class ModelDetail(FittedModel):
    """One fitted model with its covariance matrices, inflated by c-hat."""

    coefficient_covariance: list[list[float | None]]
    """In the order of `coefficients`; null for those without a standard error."""
    estimate_covariance: list[list[float | None]] | None
    """In the order of `estimates`; null for those without an error, and as a whole past 2,000 of them."""
