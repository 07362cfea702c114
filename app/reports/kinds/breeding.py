"""The reports of `productivity` and `mixed_model`."""

import re
from dataclasses import replace
from functools import partial

from app.reports.charts.intervals import Mark, along
from app.reports.content import Column, Figure, Section, Setting, Table, facts, time_heading
from app.reports.kinds.estimates import interval_columns, yearly_figure
from app.reports.numbers import amount, estimated, number, p_is, p_value, percent, plain
from app.reports.words import capital, counted, listed, selection, spaced, span
from engine.demography.mixed.schema import MixedModelResult
from engine.demography.productivity import ProductivityResult


def productivity(result: ProductivityResult, setting: Setting) -> Section:
    request, times = setting.request, [year.time for year in result.years]
    success = result.success
    answer = [f"Pairs raised {estimated(result.per_pair)} fledglings a year on average, {span(times)}."]
    if success.estimate is not None:
        answer.append(
            f"Of all pairs, {percent(success.estimate)} raised young, and those pairs raised "
            f"{estimated(result.per_successful_pair)} each."
        )
    means = {
        "Fledglings per pair": result.per_pair,
        "Fledglings per successful pair": result.per_successful_pair,
        "Share of pairs that raised young": success,
    }
    years = [
        Column(time_heading(times), "time", plain),
        Column("Successful broods", "broods", amount),
        Column("Fledglings", "fledglings", amount),
        Column("Per successful pair", "per_successful_pair.estimate"),
        Column("Share of pairs successful", "success.estimate"),
        Column("Per pair", "per_pair.estimate"),
        Column("Its standard error", "per_pair.se"),
    ]
    overall = [Column("Quantity", lambda row: row[0]), *interval_columns(lambda row: row[1])]
    exhibits: list[Table | Figure] = [
        *yearly_figure(
            "per-pair", "Fledglings per pair", times, [y.per_pair for y in result.years], result.per_pair
        ),
        *yearly_figure(
            "success",
            "Share of pairs that raised young",
            times,
            [y.success for y in result.years],
            success,
            True,
        ),
        Table("means", "Means over the years", list(means.items()), overall),
        Table("years", "Breeding in each year", result.years, years),
    ]
    roles = {
        "fledglings": "Fledglings",
        "broods": "Successful broods",
        "success": "Success",
        "pairs": "Pairs",
    }
    asked = facts(
        ("Question", "how many young do pairs raise?"),
        *((said, request.get(role) and f"the column `{request[role]}`") for role, said in roles.items()),
        *selection(request),
    )
    methods = (
        "Fledglings per pair are the fledglings per successful pair times the share of pairs that succeeded. "
        "Each year counts the same in the means, whose errors come from the scatter between years."
    )
    return Section("Breeding output", asked, answer, exhibits, methods)


def mixed_model(result: MixedModelResult, setting: Setting) -> Section:
    formula = setting.request["formula"]
    response = spaced(formula.partition("~")[0].strip())
    answer = [f"The mean of “{response}” is {estimated(result.mean)}, from {counted(result.rows, 'record')}."]
    slopes = {effect.term: effect for effect in result.coefficients}
    for test in result.tests[:6]:
        said = (
            f"{'There is' if test.p_value < 0.05 else 'There is no clear'} evidence of an effect of "
            f"{_term_name(test.term)} ({p_is(test.p_value)})"
        )
        answer.append(said + (f": {estimated(slopes[test.term])} per unit." if test.term in slopes else "."))
    answer[:2] = [" ".join(answer[:2])]
    total = result.residual_variance + sum(group.variance for group in result.variances)
    if total > 0 and result.variances:
        shares = listed(
            f"{spaced(group.group)} for {percent(group.variance / total)}" for group in result.variances
        )
        answer.append(f"Of the variation that is left, {shares.replace(' for ', ' accounts for ', 1)}.")
    times = [year.time for year in result.years]
    exhibits: list[Table | Figure] = []
    if len(times) > 1:
        marks = [
            Mark(y.time, y.estimate, y.lcl, y.ucl, series="estimate")
            for y in result.years
            if y.estimate is not None
        ]
        marks += [Mark(year.time, year.observed, series="plain mean") for year in result.years]
        draw = partial(along, marks=marks, across=time_heading(times), up=capital(response))
        note = "Lines show 95% intervals. Years that are a random effect are drawn toward each other."
        exhibits.append(Figure("years", f"{capital(response)} in each year", draw, note))
    methods = (
        "The linear mixed model was fitted by restricted maximum likelihood (Patterson and Thompson 1971). "
        "Fixed terms have Wald tests, whose P values are too small if a term varies between only a few "
        "groups."
    )
    asked = facts(("Model", f"`{formula}`"), *selection(setting.request))
    return Section(f"A mixed model of {response}", asked, answer, exhibits + _tables(result), methods)


def _term_name(term: str) -> str:
    return spaced(re.sub(r"factor\((\w+)\)", r"\1 ", term)).strip()


def _tables(result: MixedModelResult) -> list[Table]:
    term = Column("Term", lambda item: spaced(item.term), worded=_term_name)
    group = Column("Variation between", lambda item: spaced(item.group))
    tests = [
        term,
        Column("Wald χ²", "statistic"),
        Column("Degrees of freedom", "df"),
        Column("P", "p_value", p_value),
    ]
    variances = [(spaced(v.group), v.levels, v.variance, v.status) for v in result.variances]
    variances.append(("records (residual)", result.rows, result.residual_variance, "ok"))
    parts = [
        replace(group, source=lambda row: row[0]),
        Column("Number", lambda row: row[1]),
        Column("Variance", lambda row: row[2], number),
        Column("Standard deviation", lambda row: row[2] ** 0.5),
        Column("Note", lambda row: "on a boundary" * (row[3] == "boundary")),
    ]
    explained = [
        term,
        group,
        Column("Variance without the term", "variance_without"),
        Column("Share explained", "share", percent),
    ]
    years = [
        Column(time_heading([year.time for year in result.years]), "time", plain),
        Column("Records", "rows"),
        Column("Plain mean", "observed"),
        *interval_columns(),
    ]
    return [
        Table("coefficients", "Fixed effects", result.coefficients, [term, *interval_columns()]),
        Table("tests", "Tests of the fixed terms", result.tests, tests),
        Table("variances", "Random effects", variances, parts, doubtful=lambda row: row[3] == "boundary"),
        Table("explained", "Variance that the fixed terms explain", result.variance_explained, explained),
        Table("years", "Yearly estimates", result.years, years, rows_shown=0),
    ]
