"""The `immigration` kind: recruits that local breeding does not account for (Schaub et al. 2006)."""

from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np

from engine.analysis import Analysis, Context, Outcome
from engine.demography.openapi import with_example
from engine.errors import InputError
from engine.rates.requests import Series
from engine.rates.resolution import LINEAGE, NOT_NEGATIVE, PROBABILITY, Z95, Rates, Resolver, listed
from engine.rates.series import Wanted, Years, pair_up, values_of
from engine.rates.sources import Offer, Quantity, Referable
from engine.schema import Request


class ImmigrationRequest(Request):
    """Yearly immigration: adult survival * (1 - seniority) / seniority - fecundity * juvenile survival."""

    model_config = with_example("immigration", "request")

    kind: Literal["immigration"]
    """The kind of job."""
    adult_survival: Series
    """From year t to t + 1."""
    juvenile_survival: Series
    """From fledging in year t to year t + 1."""
    seniority: Series
    """The share of the adults at t + 1 that were there at t. A reference is read at t + 1."""
    fecundity: Series
    """Daughters fledged per female in year t."""


class YearlyImmigration(Quantity):
    """Females that arrive by next year, per female now. It may be negative."""

    time: float
    """The year t; for lists the position, from 1."""


class ImmigrationResult(Referable):
    """Immigration year by year, with errors by the delta method."""

    model_config = with_example("immigration", "result")
    LINKS: ClassVar[Mapping[str, str]] = {"rates": "identity", "mean": "identity"}

    kind: Literal["immigration"] = "immigration"
    """The kind of job."""
    rates: list[YearlyImmigration]
    """In order of time."""
    mean: Quantity
    """The arithmetic mean of the rates, with its sampling error."""
    covariance: list[list[float]]
    """The sampling covariance of the rates."""

    def offer(self) -> Offer:
        count = len(self.rates)
        with_mean = np.vstack([np.eye(count), np.full(count, 1 / count)])
        offer = Offer(self.LINKS, joint=with_mean @ np.array(self.covariance) @ with_mean.T)
        for rate in self.rates:
            offer.add("rates", rate, time=rate.time)
        offer.add("mean", self.mean)
        return offer


def _prepare(request: ImmigrationRequest, context: Context) -> tuple[Years, Rates]:
    resolver = Resolver(context)
    wanted = [
        Wanted(request.adult_survival, ("adult_survival",), PROBABILITY),
        Wanted(request.juvenile_survival, ("juvenile_survival",), PROBABILITY),
        Wanted(request.seniority, ("seniority",), PROBABILITY, lead=1),
        Wanted(request.fecundity, ("fecundity",), NOT_NEGATIVE),
    ]
    years = pair_up(wanted, resolver)
    seniorities = [years.items[place] for place in years.index[:, 2]]
    # An estimate on the lower boundary is 0 in all but its last digits.
    known = np.array([item.value > (1e-3 if item.status == "boundary" else 1e-12) for item in seniorities])
    if zero := [item for item, usable in zip(seniorities, known, strict=True) if not usable]:
        names = listed(list(dict.fromkeys(item.label for item in zero)))
        if not known.any() or years.times is None:
            raise InputError(f"Immigration is undefined where seniority is 0: {names}.", field=zero[0].path)
        resolver.warnings.append(f"Years in which seniority is 0 are left out: {names}.")
        years = Years(years.items, years.index[known], np.array(years.times)[known].tolist())
    return years, resolver.joint(years.items)


def _check(request: ImmigrationRequest, context: Context) -> float:
    _prepare(request, context)
    return 0.01


def _run(request: ImmigrationRequest, context: Context) -> Outcome:
    years, rates = _prepare(request, context)
    adult, juvenile, seniority, fecundity = values_of(years).T
    estimates = adult * (1 - seniority) / seniority - fecundity * juvenile
    jacobian = np.zeros((len(estimates), len(years.items)))
    slopes = np.column_stack([(1 - seniority) / seniority, -fecundity, -adult / seniority**2, -juvenile])
    np.put_along_axis(jacobian, years.index, slopes, axis=1)
    jacobian = np.vstack([jacobian, jacobian.mean(axis=0)])
    covariance = jacobian @ rates.covariance @ jacobian.T
    errors = np.sqrt(np.maximum(np.diag(covariance), 0))
    *yearly, mean = (
        {"estimate": value, "se": se, "lcl": value - Z95 * se, "ucl": value + Z95 * se}
        for value, se in zip([*estimates, estimates.mean()], errors, strict=True)
    )
    times = years.times or range(1, len(yearly) + 1)
    result = ImmigrationResult(
        rates=[YearlyImmigration(time=time, **numbers) for time, numbers in zip(times, yearly, strict=True)],
        mean=Quantity(**mean),
        covariance=covariance[:-1, :-1].tolist(),
        warnings=rates.warnings,
    )
    if negative := int((estimates < 0).sum()):
        result.warnings.append(
            f"{negative} of {len(estimates)} rates are below zero: local recruits more than account for the "
            "new adults, which sampling error can cause."
        )
    return Outcome(result, {LINEAGE: rates.lineage(jacobian)})


ANALYSIS = Analysis(ImmigrationRequest, ImmigrationResult, _check, _run)
