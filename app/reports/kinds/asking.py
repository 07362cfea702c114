"""The reports of what can be asked of a finished fit: `predict`, `derive` and `profile`."""

from dataclasses import replace
from functools import partial

from app.reports.charts.intervals import Mark, in_rows
from app.reports.content import Column, Figure, Section, Setting, Table, evenly, facts
from app.reports.kinds import estimates
from app.reports.numbers import level, plain
from app.reports.words import capital, fitted_model, listed, parameter_name, selection, spaced
from engine.recapture.asking.derive import DeriveResult
from engine.recapture.asking.predict import PredictResult
from engine.recapture.asking.profile import ProfileResult

_DELTA = (
    "Standard errors follow from the covariance of the fit's estimates by the delta method (Lebreton "
    "et al. 1992)."
)


def predict(result: PredictResult, setting: Setting) -> Section:
    request, covariates = setting.request, listed(map(spaced, result.covariates))
    rate = parameter_name(request["parameter"], setting.family)
    ends = {
        name: [*given] if isinstance(given, list) else [given["from"], given["to"]]
        for name, given in request["at"].items()
    }
    asked = facts(
        fitted_model(result.model, setting),
        *(
            (capital(spaced(name)), " to ".join(map(plain, sorted({min(own), max(own)}))))
            for name, own in ends.items()
        ),
        *selection(request),
    )
    exhibits: list[Table | Figure] = [
        *estimates.figures(
            "predictions",
            f"predicted from {covariates}",
            result.predictions,
            setting,
            first=result.covariates,
        ),
        replace(
            estimates.estimates_table("predictions", "Predictions", result.predictions, setting, 12),
            excerpt=evenly,
        ),
    ]
    methods = f"Predictions hold the individual covariates that were not set at their means. {_DELTA}"
    answer = estimates.sentences(result.predictions, setting) or ["There is nothing to predict."]
    return Section(f"{capital(rate)} against {covariates}", asked, answer, exhibits, methods)


def derive(result: DeriveResult, setting: Setting) -> Section:
    request = setting.request
    asked = [fitted_model(result.model, setting)]
    for name, rate in request["rates"].items():
        said = parameter_name(rate["parameter"], setting.family)
        said = f"the {rate['mean']} mean over the years of {said}" if rate["mean"] else said
        asked.append((spaced(name), said + (f", where `{rate['where']}`" if rate["where"] else "")))
    asked += [(spaced(name), f"`{text}`") for name, text in request["quantities"].items()]
    # The quantities are what was wanted; the rates only lead up to them.
    wanted = [e for e in result.estimates if e.parameter in request["quantities"]] or result.estimates
    said = listed(
        (
            f"{spaced(e.parameter)} is {estimates.value_of(e, '95% interval ' * (e is wanted[0]))}"
            for e in wanted
        ),
        5,
    )
    marks = [
        Mark(spaced(e.parameter), e.estimate, e.lcl, e.ucl, e.status)
        for e in result.estimates
        if e.estimate is not None
    ]
    table = estimates.estimates_table("estimates", "The derived quantities", result.estimates, setting, 60)
    exhibits: list[Table | Figure] = [
        replace(table, columns=[Column("Quantity", lambda e: spaced(e.parameter)), *table.columns[1:]])
    ]
    if marks:
        draw = partial(in_rows, marks=marks, across="Estimate")
        exhibits.append(
            Figure("estimates", "The derived quantities", draw, "Lines show 95% intervals.", shown=False)
        )
    return Section("Quantities derived from a fit", asked, [f"From the fit, {said}."], exhibits, _DELTA)


def profile(result: ProfileResult, setting: Setting) -> Section:
    width = level(result.level)
    columns = [
        Column("Estimate", "estimate", estimates.rate_digits),
        Column(f"Lower {width}", "lcl", estimates.rate_digits),
        Column(f"Upper {width}", "ucl", estimates.rate_digits),
    ]
    drawn = estimates.figures("profile", "with profile-likelihood intervals", result.estimates, setting)
    exhibits: list[Table | Figure] = [
        *(replace(figure, note=figure.note.replace("95%", width)) for figure in drawn),
        estimates.estimates_table(
            "profile", "Profile-likelihood intervals", result.estimates, setting, 60, columns
        ),
    ]
    methods = (
        "A profile-likelihood interval holds the values of a rate that fit the data nearly as well as its "
        "estimate, with the other rates fitted anew (Venzon and Moolgavkar 1988). Unlike the usual interval, "
        "it exists for an estimate on a boundary."
    )
    asked = facts(
        fitted_model(result.model, setting), ("Confidence level", width), *selection(setting.request)
    )
    answer = estimates.sentences(result.estimates, setting, width) or ["There is no estimate to profile."]
    return Section("Profile-likelihood intervals", asked, answer, exhibits, methods)
