"""The variables that formulas may use: built in, from the dataset, or defined in the request."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from engine.analysis import Context
from engine.arrays import UNKNOWN, Factor, Floats
from engine.datasets import RESERVED_NAMES, Encounters
from engine.errors import InputError, in_field, quoted, suggestion
from engine.language.design import number_label
from engine.language.evaluation import LABEL_TOLERANCE, Value, evaluate
from engine.language.expression import parse_expression
from engine.recapture.requests import Recoding

# Other spellings and forms of a built-in variable, with the label under which estimates name it.
LABELS = {"Time": "time", "Age": "age", "Cohort": "cohort", "stratum": "state", "tostratum": "tostate"}
# These are factors in a formula and numbers in an expression.
CATEGORICAL = ("time", "age", "cohort")
_DEEPEST = 30


@dataclass(frozen=True)
class Definition:
    uses: tuple[str, ...]
    value: Callable[[Mapping[str, Value]], Value]


class Variables:
    """The names, and how each follows from others."""

    def __init__(self, birds: Encounters, given: Mapping[str, str | Recoding], context: Context) -> None:
        self.of_birds = {**birds.variables, "marking_age": birds.marking_age}
        self.yearly = _yearly_covariates(birds, {*self.of_birds, *given, *RESERVED_NAMES})
        """A stem such as `mass`, with the column for each occasion."""
        self.names = [*sorted(RESERVED_NAMES), *self.of_birds, *self.yearly, *given]
        self.definitions: dict[str, Definition] = {}
        for name, how in given.items():
            with in_field("variables", name):
                if name in RESERVED_NAMES or name in self.of_birds:
                    raise InputError(f"There is a variable {quoted(name)} already. Choose another name.")
                self.definitions[name] = self._define(name, how, context)
        self._depths: dict[str, int] = {}
        for name in given:
            with in_field("variables", name):
                self._depth(name, ())

    def _define(self, name: str, how: str | Recoding, context: Context) -> Definition:
        if isinstance(how, str):
            expression = parse_expression(how, context.limits).resolved(self.names)
            return Definition(expression.names, lambda scope: evaluate(expression, scope))
        if how.of not in self.names:
            raise InputError(
                f"Unknown name {quoted(how.of)}. {suggestion(how.of, self.names)}", field=("of",)
            )
        recode = _recoder(name, how, context)
        return Definition((how.of,), lambda scope: recode(scope[how.of]))

    def _depth(self, name: str, within: tuple[str, ...]) -> int:
        if name in within:
            raise InputError(f"The variable {quoted(name)} is defined in terms of itself.")
        if name in self.definitions and name not in self._depths and len(within) <= _DEEPEST:
            below = [self._depth(used, (*within, name)) for used in self.definitions[name].uses]
            self._depths[name] = 1 + max(below, default=0)
        if len(within) + self._depths.get(name, 0) > _DEEPEST:
            raise InputError(f"Variables may build on each other at most {_DEEPEST} deep.")
        return self._depths.get(name, 0)

    def closure(self, names: Iterable[str], stop: Iterable[str] = ()) -> list[str]:
        """The names and all that they are made from, without looking behind those in `stop`."""
        found, opaque = list(dict.fromkeys(names)), set(stop)
        for name in found:
            if name in self.definitions and name not in opaque:
                found += [used for used in self.definitions[name].uses if used not in found]
        return found

    def scope(self, rows: int, base: Callable[[str], Value | None]) -> "Scope":
        return Scope(self, rows, base)


class Scope(Mapping[str, Value]):
    """Columns worked out when first asked for. `base` gives a column, or None to use its definition."""

    def __init__(self, variables: Variables, rows: int, base: Callable[[str], Value | None]) -> None:
        self._variables = variables
        self._rows = rows
        self._base = base
        self._columns: dict[str, Value] = {}

    def __getitem__(self, name: str) -> Value:
        if name not in self._columns:
            column = self._base(name)
            if column is None:
                try:
                    column = self._variables.definitions[name].value(self)
                except InputError as error:
                    raise InputError(f"In the variable {quoted(name)}: {error.message}") from None
            if isinstance(column, str):
                column = Factor(np.zeros(self._rows, np.int32), (column,))
            elif not isinstance(column, Factor) and np.ndim(column) == 0:
                column = np.full(self._rows, column)
            self._columns[name] = column
        return self._columns[name]

    def __contains__(self, name: object) -> bool:
        return name in self._variables.names

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables.names)

    def __len__(self) -> int:
        return len(self._variables.names)


def _yearly_covariates(birds: Encounters, taken: set[str]) -> dict[str, dict[float, str]]:
    stems: dict[str, dict[float, str]] = {}
    for name, column in birds.variables.items():
        match = re.fullmatch(r"(.*?[^\d_.])[_.]?([0-9]+)", name)
        if match and match[1] not in taken and not isinstance(column, Factor):
            stems.setdefault(match[1], {})[float(match[2])] = name
    return {stem: columns for stem, columns in stems.items() if len(columns) > 1}


def _recoder(name: str, how: Recoding, context: Context) -> Callable[[Value], Value]:
    if how.breaks is not None:
        breaks = np.array(how.breaks)
        ends = [number_label(value) for value in how.breaks]
        labels = tuple(
            how.labels or [f"<{ends[0]}", *(f"[{a},{b})" for a, b in pairwise(ends)), f">={ends[-1]}"]
        )

        def classify(column: Value) -> Factor:
            if isinstance(column, Factor):
                raise InputError(f"{quoted(how.of)} is a factor, so it has no breaks. Use levels.")
            classes = np.searchsorted(breaks, column + LABEL_TOLERANCE, "right")
            return Factor(np.where(np.isnan(column), UNKNOWN, classes), labels)

        return classify
    if how.levels is not None:
        levels = tuple(dict.fromkeys([*([how.otherwise] if how.otherwise else []), *how.levels]))
        members = [key for listed in how.levels.values() for key in listed]
        codes = [levels.index(level) for level, listed in how.levels.items() for _ in listed]
        level_of = np.array([*codes, 0 if how.otherwise else UNKNOWN])
        return lambda column: Factor(level_of[_look_up(column, members, strict=True)], levels)
    if how.values is not None:
        keys: list[float | str] = list(how.values)
        values = np.array(list(how.values.values()))
    else:
        keys, values = _from_table(name, how, context)
    if how.standardise:
        if len(values) < 2 or values.min() == values.max():
            raise InputError("These values do not vary, so they cannot be standardised.")
        values = (values - values.mean()) / values.std(ddof=1)
    value_of = np.append(values, np.nan)
    return lambda column: value_of[_look_up(column, keys)]


def _from_table(name: str, how: Recoding, context: Context) -> tuple[list[float | str], Floats]:
    with in_field("dataset"):
        columns = context.table(str(how.dataset)).columns
    folded = {column.casefold(): column for column in columns}
    key = how.key or folded.get(how.of.casefold()) or folded.get("year", how.of)
    for field, column in (("key", key), ("column", how.column or name)):
        if column not in columns:
            message = f"The table has no column {quoted(column)}. {suggestion(column, columns)}"
            raise InputError(message, field=(field,))
    labels, values = columns[key], columns[how.column or name]
    if isinstance(values, Factor):
        raise InputError(f"The column {quoted(how.column or name)} holds text.", field=("column",))
    given = ~np.isnan(values) & (labels.codes >= 0 if isinstance(labels, Factor) else ~np.isnan(labels))
    if isinstance(labels, Factor):
        return [labels.levels[code] for code in labels.codes[given]], values[given]
    return labels[given].tolist(), values[given]


def _look_up(column: Value, keys: list[float | str], strict: bool = False) -> np.ndarray:
    """For each row the index of the key that it equals, or -1. With `strict`, a text key must be a level."""
    if isinstance(column, Factor):
        texts = [key if isinstance(key, str) else number_label(key) for key in keys]
        if len(set(texts)) < len(texts):
            raise InputError("A level is listed twice.")
        for text in texts if strict else ():
            if text not in column.levels:
                raise InputError(f"There is no level {quoted(text)}. {suggestion(text, column.levels)}")
        place = {text: i for i, text in enumerate(texts)}
        return np.array([*(place.get(level, -1) for level in column.levels), -1])[column.codes]
    try:
        numbers = np.array([*map(float, keys), np.inf])
    except ValueError:
        raise InputError("It is made from a number, so it must list numbers.") from None
    order = np.argsort(numbers)
    if (twice := np.flatnonzero(np.diff(numbers[order]) <= LABEL_TOLERANCE)).size:
        raise InputError(f"{number_label(numbers[order[twice[0]]])} is listed twice.")
    nearest = order[np.searchsorted(numbers[order], column - LABEL_TOLERANCE).clip(max=len(keys))]
    return np.where(np.abs(numbers[nearest] - column) <= LABEL_TOLERANCE, nearest, -1)
