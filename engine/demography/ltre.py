"""The `ltre` kind: which rates made growth differ between populations, or vary between years."""

from collections.abc import Mapping
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from engine.analysis import Analysis, Context, Outcome
from engine.arrays import Floats
from engine.demography.eigen import dominant, spectral_radius
from engine.demography.life_cycle import LifeCycle, compile_model
from engine.demography.openapi import with_example
from engine.demography.variation import VaryingModel, compile_varying, is_covariance, resolve_variation
from engine.errors import InputError, quoted, suggestion
from engine.rates.requests import Rate
from engine.rates.resolution import Resolver
from engine.schema import JobResult, Result


class LtreRequest(VaryingModel):
    """A life table response experiment. With series and process variances both, the variances replace
    those of the series, and the covariances that are not stated remain those of the series.
    """

    model_config = with_example("ltre", "request")

    kind: Literal["ltre"]
    """The kind of job."""
    design: Literal["fixed", "random"]
    """`fixed` compares `populations`. `random` splits the variance of growth between years."""
    populations: dict[str, dict[str, Rate]] = Field(default={})
    """Each population's rates. Those that it leaves out come from `parameters`."""
    reference: str | None = None
    """The population to compare with. Default: one with the mean of each rate."""

    @model_validator(mode="after")
    def _fields_fit_the_design(self) -> Self:
        varies = self.series or self.process_variances or self.process_covariances
        if self.design == "fixed" and (len(self.populations) < 2 or varies):
            raise ValueError("A fixed design takes two or more `populations`, and no series or variances.")
        if self.design == "random" and (self.populations or self.reference or not varies):
            raise ValueError("A random design takes `series` or `process_variances`, and no populations.")
        return self


class PopulationContrast(Result):
    """One population beside the reference."""

    name: str
    """The population."""
    rates: dict[str, float]
    """Its rates."""
    growth_rate: float
    """Its growth rate."""
    difference: float
    """Its growth less the reference's. The contributions add up to this, to a close approximation."""
    contributions: dict[str, float | None]
    """Each rate's difference from the reference, times the sensitivity halfway between the two."""


class LtreResult(JobResult):
    """Contributions by rate. The fields of the other design are null."""

    model_config = with_example("ltre", "result")

    kind: Literal["ltre"] = "ltre"
    """The kind of job."""
    design: Literal["fixed", "random"]
    """As requested."""
    reference_rates: dict[str, float]
    """The reference population's rates, or the means over the years."""
    reference_growth: float
    """Growth at those rates."""
    populations: list[PopulationContrast] | None = None
    """Fixed design: each population beside the reference."""
    variance: float | None = None
    """Random design: the variance of growth between years, to first order."""
    contributions: dict[str, float | None] | None = None
    """Random design: each rate's part of that variance, with half of each of its covariance terms."""
    sensitivities: dict[str, float | None] | None = None
    """Random design: the derivative of growth by each rate, at the means."""
    covariance: dict[str, dict[str, float]] | None = None
    """Random design: the rates' variances and covariances that were used."""


def _populations(
    request: LtreRequest, context: Context
) -> tuple[LifeCycle, dict[str, dict[str, float]], list[str]]:
    names = list(
        dict.fromkeys(n for rates in (request.parameters, *request.populations.values()) for n in rates)
    )
    context.limits.require("rates", len(names) * len(request.populations), "rates")
    cycle = compile_model(request, names, context.limits)
    if request.reference is not None and request.reference not in request.populations:
        raise InputError(
            f"There is no such population. {suggestion(request.reference, request.populations)}",
            field=("reference",),
        )
    resolver = Resolver(context)
    shared = cycle.resolve(request.parameters, resolver, "parameters")
    resolved = {}
    for population, rates in request.populations.items():
        resolved[population] = shared | cycle.resolve(rates, resolver, "populations", population)
        for name in names:
            if name not in resolved[population]:
                raise InputError(
                    f"Population {quoted(population)} has no value for {quoted(name)}.",
                    field=("populations", population),
                )
    items = {item.path: item for rates in resolved.values() for item in rates.values()}
    warnings = resolver.joint(list(items.values())).warnings + cycle.unused_warnings(names)
    values = {population: {name: own[name].value for name in names} for population, own in resolved.items()}
    for population, own in values.items():
        cycle.matrix(own, f" in population {quoted(population)}")
    return cycle, values, warnings


def _fixed(request: LtreRequest, context: Context) -> LtreResult:
    cycle, populations, warnings = _populations(request, context)
    names = list(next(iter(populations.values())))
    reference = {name: float(np.mean([own[name] for own in populations.values()])) for name in names}
    if request.reference is not None:
        reference = populations[request.reference]
    reference_growth = spectral_radius(cycle.matrix(reference, " at the mean rates"))
    contrasts = []
    for population, own in populations.items():
        context.checkpoint()
        when = f" halfway to population {quoted(population)}"
        slopes = _slopes(cycle, {name: (own[name] + reference[name]) / 2 for name in names}, when, warnings)
        changes = np.array([own[name] - reference[name] for name in names])
        growth = spectral_radius(cycle.matrix(own))
        contrast = PopulationContrast(
            name=population,
            rates=own,
            growth_rate=growth,
            difference=growth - reference_growth,
            contributions=_by_name(names, np.where(changes == 0, 0, changes * slopes)),
        )
        contrasts.append(contrast)
    return LtreResult(
        design="fixed",
        reference_rates=reference,
        reference_growth=reference_growth,
        populations=contrasts,
        warnings=warnings,
    )


def _yearly(request: LtreRequest, context: Context) -> tuple[LifeCycle, dict[str, float], Floats, list[str]]:
    cycle = compile_varying(request, context.limits)
    variation = resolve_variation(request, cycle, context)
    values, names = variation.values, variation.names
    if len(values) < 2 and not request.process_variances:
        raise InputError("The series have one year, but a variance needs two or more.", field=("series",))
    centred = np.where(np.ptp(values, axis=0) > 0, values - values.mean(axis=0), 0)
    sample = centred.T @ centred / max(len(values) - 1, 1)
    covariance = np.where(np.isnan(variation.process), sample, variation.process)
    warnings = variation.rates.warnings + cycle.unused_warnings(names)
    if not is_covariance(covariance):
        warnings.append(
            "The covariances are larger than the variances allow, as when they include sampling error. "
            "Contributions may be negative."
        )
    if (variation.noisy & np.isnan(np.diag(variation.process))).any():
        warnings.append(
            "The variance of a series of estimates includes their sampling error, and so overstates its "
            "contribution. Give `process_variances` to leave that out."
        )
    cycle.matrix(variation.means, " at the mean rates")
    return cycle, variation.means, covariance, warnings


def _random(request: LtreRequest, context: Context) -> LtreResult:
    cycle, means, covariance, warnings = _yearly(request, context)
    names = list(means)
    slopes = _slopes(cycle, means, " at the mean rates", warnings)
    contributions = np.where(covariance == 0, 0, covariance * np.outer(slopes, slopes)).sum(axis=1)
    return LtreResult(
        design="random",
        reference_rates=means,
        reference_growth=spectral_radius(cycle.matrix(means)),
        variance=None if np.isnan(contributions).any() else float(contributions.sum()),
        contributions=_by_name(names, contributions),
        sensitivities=_by_name(names, slopes),
        covariance={
            n: dict(zip(names, row, strict=True)) for n, row in zip(names, covariance.tolist(), strict=True)
        },
        warnings=warnings,
    )


def _slopes(cycle: LifeCycle, values: Mapping[str, float], when: str, warnings: list[str]) -> Floats:
    by_cell = dominant(cycle.matrix(values, when)).sensitivities
    slopes = np.full(len(values), np.nan)
    if by_cell is not None:
        slopes[:] = list(cycle.rate_sensitivities(values, by_cell).values())
    if not np.isfinite(slopes).all():
        warnings.append(f"Growth has no finite derivative{when}, so contributions that need it are null.")
    return np.where(np.isfinite(slopes), slopes, np.nan)


def _by_name(names: list[str], numbers: Floats) -> dict[str, float | None]:
    return {name: None if np.isnan(n) else n for name, n in zip(names, numbers.tolist(), strict=True)}


def _check(request: LtreRequest, context: Context) -> float:
    cycle = (_populations if request.design == "fixed" else _yearly)(request, context)[0]
    return 0.01 + (1 + len(request.populations)) * (0.002 + 2e-8 * cycle.size**3)


def _run(request: LtreRequest, context: Context) -> Outcome:
    return Outcome((_fixed if request.design == "fixed" else _random)(request, context))


ANALYSIS = Analysis(LtreRequest, LtreResult, _check, _run)
