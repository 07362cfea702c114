"""The report of each kind of job. A study has none of its own: it is its steps in order."""

from collections.abc import Callable
from typing import Any

from app.reports.content import Section, Setting
from app.reports.kinds import (
    asking,
    breeding,
    counts,
    fit,
    fit_tests,
    ltre,
    matrix,
    projection,
    simulate,
    variation,
)

SECTIONS: dict[str, Callable[[Any, Setting], Section]] = {
    "fit": fit.section,
    "rerank": fit.section,
    "predict": asking.predict,
    "derive": asking.derive,
    "profile": asking.profile,
    "gof": fit_tests.gof,
    "bootstrap": fit_tests.bootstrap,
    "simulate": simulate.section,
    "covariate_test": variation.covariate_test,
    "variance_components": variation.variance_components,
    "productivity": breeding.productivity,
    "mixed_model": breeding.mixed_model,
    "trend": counts.trend,
    "immigration": counts.immigration,
    "matrix": matrix.section,
    "ltre": ltre.section,
    "projection": projection.section,
}
