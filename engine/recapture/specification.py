"""Reading the request's models: multiplying out the formulas, parsing them and naming each model."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product

from engine.errors import InputError, in_field, quoted, suggestion
from engine.language.expression import parse_expression
from engine.language.formula import Formula, parse_formula
from engine.limits import Limits
from engine.recapture.constraints import Rule
from engine.recapture.family import Family
from engine.recapture.requests import Fixed, Models
from engine.recapture.variables import Variables

# Words by which other requests ask for a model.
BEST, PARSIMONIOUS, AVERAGED = "best", "parsimonious", "averaged"


@dataclass(frozen=True)
class Specification:
    """One model of the set."""

    name: str
    entry: int
    """Its entry in the request's `models`, which holds its fixed values."""
    formulas: Mapping[str, str]
    """For every parameter."""


@dataclass
class Entry:
    """One entry of `models`, parsed."""

    index: int
    request: Models
    choices: dict[str, list[str]] = field(default_factory=dict)
    """The formulas of every parameter, with those that the request names first."""
    parsed: dict[str, Formula] = field(default_factory=dict)
    rules: tuple[Rule, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(map(len, self.choices.values()))

    def model(self, formulas: Mapping[str, str]) -> Specification:
        name = " ".join(
            f"{parameter}({formulas[parameter]})" for parameter in self.request.formulas or self.choices
        )
        if self.request.name is not None:
            name = self.request.name if self.size == 1 else f"{self.request.name} {name}"
        return Specification(name, self.index, formulas)

    def models(self) -> Iterator[Specification]:
        for formulas in product(*self.choices.values()):
            yield self.model(dict(zip(self.choices, formulas, strict=True)))


def read_entry(index: int, request: Models, family: Family, variables: Variables, limits: Limits) -> Entry:
    entry = Entry(index, request)
    if request.name in (BEST, PARSIMONIOUS, AVERAGED):
        raise InputError(
            f"{quoted(request.name)} is kept for referring to a fit. Choose another.", field=("name",)
        )
    for parameter in dict.fromkeys([*request.formulas, *family.modelled]):
        given = request.formulas.get(parameter, "~1")
        with in_field("formulas", parameter):
            require_parameter(parameter, family)
            entry.choices[parameter] = list(dict.fromkeys([given] if isinstance(given, str) else given))
            limits.require("models", len(entry.choices[parameter]), "formulas")
            for i, text in enumerate([given] if isinstance(given, str) else given):
                with in_field(*([] if isinstance(given, str) else [i])):
                    if text not in entry.parsed:
                        entry.parsed[text] = parse_formula(text, limits).resolved(variables.names)
    rules = []
    for i, fixed in enumerate(request.fixed):
        with in_field("fixed", i):
            rules.append(_read_rule(fixed, family, variables, limits))
    entry.rules = tuple(rules)
    return entry


def require_parameter(name: str, family: Family) -> None:
    if name not in family.modelled:
        raise InputError(
            f"The {family.name} family has no parameter {quoted(name)}. {suggestion(name, family.modelled)}"
        )


def _read_rule(fixed: Fixed, family: Family, variables: Variables, limits: Limits) -> Rule:
    with in_field("parameter"):
        require_parameter(fixed.parameter, family)
    link = next(parameter.link for parameter in family.parameters if parameter.name == fixed.parameter)
    if link != "log" and fixed.value > 1:
        raise InputError(f"{fixed.parameter} is a probability, so it cannot be above 1.", field=("value",))
    if fixed.value == 0 and family.unmarked is not None and fixed.parameter in ("gamma", "lambda"):
        raise InputError(
            f"With {fixed.parameter} at 0 the population's growth is undefined.", field=("value",)
        )
    with in_field("where"):
        where = (
            None if fixed.where is None else parse_expression(fixed.where, limits).resolved(variables.names)
        )
    return Rule(fixed.parameter, where, fixed.value)


def full_set(entries: list[Entry], limits: Limits) -> list[Specification]:
    """Every model of every entry. One that is asked for twice is fitted once."""
    with in_field("models"):
        limits.require("models", sum(entry.size for entry in entries), "models")
    models: dict[str, Specification] = {}
    for entry in entries:
        for model in entry.models():
            twin = models.setdefault(model.name, model)
            if twin.formulas != model.formulas or entries[twin.entry].rules != entry.rules:
                message = (
                    f"Two different models are called {quoted(model.name, 200)}. Give one of them a `name`."
                )
                raise InputError(message, field=("models", entry.index))
    return list(models.values())
