"""The reports on variation between years: `covariate_test` and `variance_components`."""

from functools import partial

from app.reports.charts.bars import MOST_BARS, bars
from app.reports.charts.intervals import Mark, along
from app.reports.content import Column, Figure, Section, Setting, Table, pairs, time_heading
from app.reports.numbers import decimals, estimated, number, p_is, p_value, percent, plain, with_limits
from app.reports.words import capital, counted, listed, origin, parameter_name, spaced, span
from engine.recapture.checks.covariate_test import CovariateResult
from engine.recapture.checks.variance_components import VarianceResult


def covariate_test(result: CovariateResult, setting: Setting) -> Section:
    request = setting.request
    ordered = sorted(result.covariates, key=lambda effect: -(effect.r2_deviance or 0))
    top, differ = ordered[0], result.temporal_p_value < 0.05
    answer = [
        f"The years {'differ' if differ else 'do not clearly differ'} ({p_is(result.temporal_p_value)})."
    ]
    if top.r2_deviance is not None:
        tested = "" if top.p_value is None else f" ({p_is(top.p_value)})"
        most = f", the most of the {len(ordered)} tried" * (len(ordered) > 1)
        answer[0] += (
            f" The model `{top.model}` explains {percent(top.r2_deviance)} of the variation between "
            f"them{tested}{most}."
        )
    if len(ordered) > 1:
        clear = [
            f"`{effect.model}`" for effect in ordered if effect.p_value is not None and effect.p_value < 0.05
        ]
        found = (
            f"More than chance would is explained by {listed(clear, 5)}."
            if clear
            else "None explains more than chance would."
        )
        answer.append(f"{found} The P values are not corrected for the number of tests.")
    draw = partial(
        bars,
        names=[effect.model for effect in ordered[:MOST_BARS]],
        series={"": [None if e.r2_deviance is None else 100 * e.r2_deviance for e in ordered[:MOST_BARS]]},
        across="Variation between years explained (% of deviance)",
        shown=decimals(1),
    )
    effects = [
        Column("Model", "model", code=True),
        Column("Share explained", "r2_deviance", percent),
        Column("F", "f", decimals(2)),
        Column("Parameters used", lambda effect: effect.df[0]),
        Column("Parameters left", lambda effect: effect.df[1]),
        Column("P", "p_value", p_value),
    ]
    correlations = [
        Column("Covariates", lambda pair: listed(map(spaced, pair.variables))),
        Column("Correlation", "r", decimals(2)),
        Column("Years", "years"),
        Column("P", "p_value", p_value),
    ]
    exhibits: list[Table | Figure] = [
        Figure("explained", "What the covariates explain", draw, shown=len(ordered) > 1),
        Table("covariates", "The analysis of deviance", ordered, effects),
        Table("correlations", "Correlations between the covariates", result.correlations, correlations),
    ]
    asked = [
        ("Fit", setting.name_of(request["job"])),
        ("Years alike", f"`{request['constant']}`"),
        ("Years free to differ", f"`{request['time']}`"),
    ]
    methods = (
        "A covariate's share is the fall in deviance from the constant model to its own, over the fall "
        "to the "
        "model in which the years differ freely. It is tested by analysis of deviance (Grosbois et al. 2008)."
    )
    return Section("What explains the differences between years?", asked, answer, exhibits, methods)


def variance_components(result: VarianceResult, setting: Setting) -> Section:
    series, times = setting.request["series"], [year.time for year in result.years]
    family = (
        getattr(setting.earlier(series["job"]), "family", None)
        if isinstance(series, dict) and "job" in series
        else None
    )
    rate = parameter_name(series["parameter"], family) if family else "the rate"
    if isinstance(series, dict) and series.get("parameter") == "rates":
        rate = "immigration"
    spread = with_limits(result.process_sd, max(result.lcl, 0) ** 0.5, max(result.ucl, 0) ** 0.5)
    answer = [
        f"{capital(rate)} has a mean of {number(result.mean)} (standard error {number(result.se)}) "
        f"{span(times)}, and "
        + (
            f"beyond sampling error its standard deviation between years is {spread}."
            if result.process_variance > 0
            else "varies no more between years than sampling error explains."
        )
    ]
    if result.slope:
        answer.append(f"The variation is about a trend of {estimated(result.slope)} a year.")
    if result.share_of_maximum:
        answer.append(
            f"The variance is {percent(result.share_of_maximum)} of the most that a probability with "
            "this mean can have."
        )
    marks = [Mark(year.time, year.estimate, series="as estimated") for year in result.years]
    marks[:0] = [
        Mark(y.time, y.shrunk, y.lcl, y.ucl, series="with sampling error shrunk") for y in result.years
    ]
    label = capital(rate.removeprefix("the "))
    draw = partial(
        along, marks=marks, across=time_heading(times), up=label, line=None if result.slope else result.mean
    )
    summary = [
        ("Variance of the yearly estimates", result.total_variance),
        ("The part due to sampling", result.sampling_variance),
        ("Process variance (Burnham and White)", result.process_variance),
        ("Its lower 95% limit", result.lcl),
        ("Its upper 95% limit", result.ucl),
        ("Process variance (Gould and Nichols)", result.gould_nichols),
    ]
    years = [
        Column(time_heading(times), "time", plain),
        Column("Estimate", "estimate"),
        Column("Standard error", "se"),
        Column("Shrunk estimate", "shrunk"),
        Column("Lower 95%", "lcl"),
        Column("Upper 95%", "ucl"),
    ]
    note = "Upright lines show 95% intervals." + " The dashed line is the mean." * (result.slope is None)
    exhibits: list[Table | Figure] = [
        Figure("years", f"{label}, year by year", draw, note),
        pairs(
            "variances",
            "The parts of the variance",
            summary,
            "A process variance below zero means that none was found.",
        ),
        Table("years", "The yearly estimates, shrunk", result.years, years, rows_shown=0),
    ]
    methods = (
        "The variance of yearly estimates was split into sampling error and true, or process, variance "
        "by the "
        "method of moments (Burnham and White 2002), and also by subtraction (Gould and Nichols 1998). "
        "Shrunk "
        "estimates are drawn toward the mean or the trend, the more so the less precise they are."
    )
    asked = [("Series", origin(series, setting)), ("Used", counted(len(times), "year"))]
    return Section("True variation between years", asked, answer, exhibits, methods)
