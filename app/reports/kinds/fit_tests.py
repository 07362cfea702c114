"""The reports of the tests of fit: `gof` and `bootstrap`."""

from functools import partial
from typing import Any

import numpy as np

from app.reports.charts.bars import bars, histogram
from app.reports.content import Column, Figure, Section, Setting, Table, facts, pairs, time_heading
from app.reports.kinds import estimates
from app.reports.numbers import decimals, p_is, p_value, plain
from app.reports.words import counted, fitted_model, listed, selection, spaced
from engine.recapture.checks.bootstrap_schema import BootstrapResult
from engine.recapture.checks.gof_schema import GofResult, Overall

_DETECTS = {
    "3.SR": "newly marked birds return less or more often",
    "3.Sm": "newly marked birds return sooner or later",
    "2.CT": "being seen changes the chance of being seen next time",
    "2.CL": "being seen changes the time until later sightings",
    "WBWA": "birds return to a state they were in before",
}
_DETECTS |= {
    "3G.SR": _DETECTS["3.SR"],
    "3G.Sm": _DETECTS["3.Sm"],
    "M.ITEC": _DETECTS["2.CT"],
    "M.LTEC": _DETECTS["2.CL"],
}
_INFLATION = "C-hat measures overdispersion: it is 1 if the data scatter as the model expects."


def gof(result: GofResult, setting: Setting) -> Section:
    request = setting.request
    first = _verdict(result.overall, "the general model")
    if result.adjusted:
        first += " " + _verdict(result.adjusted, f"a model that allows for {listed(request['allowed_for'])}")
    asked = facts(
        (
            "Question",
            f"does the {'multistate' if result.family == 'multistate' else 'Cormack-Jolly-Seber'} model "
            "with yearly rates fit?",
        ),
        ("Tested apart by", listed(map(spaced, request["by"]))),
        ("Cohorts left out", listed(map(plain, request["without_cohorts"]))),
        ("Sparse tables", request["without_sparse"] and "left out"),
        *selection(request),
    )
    exhibits: list[Table | Figure] = []
    if tested := [total for total in result.totals if total.df]:
        draw = partial(
            bars,
            names=[f"{total.test}: {_DETECTS[total.test]}" for total in tested],
            series={"": [total.statistic / total.df for total in tested]},
            across="χ² per degree of freedom (about 1 if the model fits)",
            shown=decimals(2),
        )
        exhibits.append(Figure("tests", "Where the data depart from the model", draw))
    source = "Pradel et al. 2003" if result.family == "multistate" else "Burnham et al. 1987"
    methods = (
        f"The fit of the time-dependent model was tested with contingency tables ({source}), as in U-CARE "
        f"(Choquet et al. 2009). {_INFLATION} Here it is the summed χ² over its degrees of freedom."
    )
    answer = [first] + [
        f"There is evidence that {_DETECTS[total.test]} (test {total.test}, {p_is(total.p_value)})."
        for total in result.totals
        if total.p_value is not None and total.p_value < 0.05
    ]
    return Section(
        "Does the model fit?", asked, answer, exhibits + _gof_tables(result), methods, advice=result.advice
    )


def _verdict(overall: Overall, model: str) -> str:
    if overall.p_value is None or overall.c_hat is None:
        return f"The data are too sparse to test {model}."
    return (
        f"The tests find {'a' if overall.p_value < 0.05 else 'no clear'} lack of fit in {model} (χ² = "
        f"{overall.statistic:,.1f} on {counted(overall.df, 'degree')} of freedom, {p_is(overall.p_value)}, "
        f"c-hat = {overall.c_hat:.2f})."
    )


def _gof_tables(result: GofResult) -> list[Table]:
    def chi_square(of: Any = lambda item: item) -> list[Column]:
        return [
            Column("χ²", lambda item: of(item).statistic, decimals(2)),
            Column("Degrees of freedom", lambda item: of(item).df),
            Column("P", lambda item: of(item).p_value, p_value),
            Column("Signed statistic", lambda item: getattr(of(item), "signed", None), decimals(2)),
        ]

    sums = [("All", "", result.overall), *([("Adjusted", "", result.adjusted)] if result.adjusted else [])]
    totals = [*((total.test, _DETECTS[total.test], total) for total in result.totals), *sums]
    parts = [(component, part) for component in result.components for part in component.occasions]
    by_occasion = [
        *estimates.at_columns(parts, lambda row: row[0]),
        Column("Test", lambda row: row[0].test),
        Column(time_heading([part.time for _, part in parts]), lambda row: row[1].time, plain),
        Column("State", lambda row: row[1].state),
        *chi_square(lambda row: row[1]),
        Column("Note", lambda row: "sparse" * row[1].sparse),
    ]
    grouped = [component for component in result.components if component.at]
    return [
        Table(
            "tests",
            "The tests of fit",
            totals,
            [
                Column("Test", lambda row: row[0]),
                Column("Detects that", lambda row: row[1]),
                *chi_square(lambda row: row[2]),
            ],
            "A small P means a lack of fit. A test without degrees of freedom could not be made.",
        ),
        Table(
            "groups",
            "The tests in each group",
            grouped,
            [*estimates.at_columns(grouped), Column("Test", "test"), *chi_square()],
            rows_shown=20 * (len(grouped) <= 20),
        ),
        Table("occasions", "The tests on each occasion", parts, by_occasion, rows_shown=0),
    ]


def bootstrap(result: BootstrapResult, setting: Setting) -> Section:
    c_hat, test = result.c_hat, result.f_test
    if result.p_value is None:
        answer = ["No simulated dataset could be fitted, so the fit could not be tested."]
    else:
        worse = sum(deviance >= result.deviance for deviance in result.deviances)
        answer = [
            f"The bootstrap finds {'a' if result.p_value < 0.05 else 'no clear'} lack of fit "
            f"({p_is(result.p_value)})"
            + (
                f", and puts the overdispersion, c-hat, at {c_hat.deviance_ratio:.2f}."
                if c_hat.deviance_ratio
                else "."
            ),
            f"Of {counted(len(result.deviances), 'dataset')} simulated from the model, {worse:,} fitted "
            "it as badly as the real data or worse.",
        ]
        if c_hat.largest and c_hat.largest > (c_hat.deviance_ratio or 0) + 0.005:
            answer.append(
                "That c-hat is the observed deviance over the simulated mean. The largest of the three "
                f"usual estimates is {c_hat.largest:.2f}."
            )
    exhibits: list[Table | Figure] = []
    if result.deviances:
        counts, edges = np.histogram(result.deviances, min(40, 1 + int(len(result.deviances) ** 0.5)))
        lines = {f"observed deviance, {result.deviance:,.1f}": result.deviance}
        draw = partial(
            histogram,
            edges=edges.tolist(),
            counts=counts.tolist(),
            lines=lines,
            across="Deviance (lack of fit)",
            up="Simulated datasets",
        )
        note = "If the model fits, the observed deviance lies among the simulated ones."
        exhibits.append(Figure("deviances", "The observed deviance among the simulated ones", draw, note))
    summary = [
        ("Observed deviance", result.deviance),
        ("Its degrees of freedom", result.df),
        ("Mean simulated deviance", result.mean_deviance),
        ("C-hat: deviance over its degrees of freedom", c_hat.deviance_over_df),
        ("C-hat: deviance over the simulated mean", c_hat.deviance_ratio),
        ("C-hat: the same, per degree of freedom", c_hat.deviance_over_df_ratio),
        ("P of the F test for overdispersion", test.p_value if test else None),
        ("Simulated datasets that could not be fitted", result.failed),
    ]
    columns = [
        Column("Mean simulated", "mean", estimates.rate_digits),
        *estimates.interval_columns(shown=estimates.rate_digits),
    ]
    columns[:2] = columns[1::-1]
    exhibits += [
        pairs("test", "The test of fit", summary, _INFLATION),
        estimates.estimates_table(
            "estimates",
            "Estimates with bootstrap intervals",
            result.estimates,
            setting,
            12 * (len(result.estimates) <= 12),
            columns,
        ),
        Table(
            "deviances",
            "The simulated deviances",
            result.deviances,
            [Column("Deviance", float)],
            rows_shown=0,
        ),
    ]
    methods = (
        "In the parametric bootstrap of program MARK (White and Burnham 1999), datasets are simulated from "
        "the fitted model with the real numbers of marked birds, and the model is fitted to each. P is the "
        "share whose deviance is at least that of the real data, counting the real data among them."
    )
    asked = [fitted_model(result.model, setting), ("Simulated datasets", f"{result.replicates:,}")]
    return Section("A bootstrap test of fit", asked, answer, exhibits, methods)
