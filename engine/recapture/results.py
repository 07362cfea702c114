"""The result of a `fit`."""

from typing import Literal

from engine.schema import JobResult, Label, Result

Status = Literal["ok", "boundary", "confounded", "fixed"]


class Estimate(Result):
    """A rate, at one combination of the variables that its formula uses."""

    parameter: str
    """The family's parameter, such as `phi` or `p`."""
    at: dict[str, Label]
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
    warnings: list[str]
    """What to know about this model's numbers."""
    coefficients: list[Coefficient]
    """On the link scale."""
    estimates: list[Estimate]
    """On the natural scale."""


class FitResult(JobResult):
    """Models in rank order, with their estimates and averages."""

    kind: Literal["fit"] = "fit"
    family: str
    """The model family."""
    criterion: Literal["AICc", "QAICc", "AIC", "QAIC"]
    """What the models are ranked by."""
    c_hat: float
    """The variance inflation factor that was used."""
    effective_sample_size: float
    """The n of the small-sample correction."""
    best: str | None
    """The first-ranked model; null if none converged."""
    parsimonious: str | None
    """The model with the fewest parameters within 2 of the best."""
    averaged: list[Estimate]
    """Model averages, with unconditional errors."""
    models: list[FittedModel]
    """In rank order; those that did not converge come last."""
