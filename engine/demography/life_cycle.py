"""A projection matrix whose entries are expressions of named rates."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from engine.arrays import Floats
from engine.demography.templates import Template, expand
from engine.errors import InputError, in_field, quoted
from engine.language.derivatives import differentiate, inputs
from engine.language.evaluation import evaluate
from engine.language.expression import Expression, parse_expression
from engine.limits import Limits
from engine.rates.requests import NEGLIGIBLE, Number, Rate
from engine.rates.resolution import UNBOUNDED, Interval, Resolved, Resolver, listed
from engine.schema import Request

Entry = Number | str
Place = tuple[int, int]
Cells = dict[Place, float | Expression]
# A value for each rate: numbers, or arrays that broadcast and stand for many matrices at once.
Values = Mapping[str, Any]
# An entry such as `1 - a - b` may come out just below zero.
ROUNDING = 1e-12
LARGEST_ENTRY = 1e30


class MatrixModel(Request):
    """The fields of every request that takes a matrix model."""

    stages: Annotated[list[str], Field(min_length=1)] | None = None
    """The stages' names, in the order of the matrix's rows and columns. Default: 1, 2, ..."""
    matrix: Annotated[list[list[Entry]], Field(min_length=1)] | None = None
    """Row i, column j: birds in stage i next year per bird in stage j now, as a number or an expression."""
    template: Template | None = None
    """A ready-made life cycle, in place of `matrix`."""
    fertility: list[list[Entry]] | None = None
    """The part of each entry that is new birds rather than survivors. Default: the whole first row."""
    definitions: dict[str, str] = Field(default={})
    """Named expressions that the matrix and other definitions may use."""
    parameters: dict[str, Rate] = Field(default={})
    """The rates that the expressions use."""

    @model_validator(mode="after")
    def _matrix_or_template(self) -> Self:
        if (self.matrix is None) == (self.template is None):
            raise ValueError("Give either `matrix` or `template`.")
        if self.template and self.fertility:
            raise ValueError("A template knows its own `fertility`.")
        return self


@dataclass(frozen=True)
class LifeCycle:
    stages: list[str]
    cells: Cells
    """The entries that are not plain zeros."""
    fertility: Cells
    definitions: dict[str, Expression]
    """Each after those that it uses."""
    bounds: Mapping[str, Interval]
    """Those that a template knows, for rates or definitions."""

    @property
    def size(self) -> int:
        return len(self.stages)

    def bounds_of(self, name: str) -> Interval:
        return self.bounds.get(name, UNBOUNDED)

    def resolve(self, rates: Mapping[str, Rate], resolver: Resolver, *path: str) -> dict[str, Resolved]:
        return {name: resolver.one(rate, (*path, name), self.bounds_of(name)) for name, rate in rates.items()}

    def unused_warnings(self, names: Collection[str]) -> list[str]:
        used = {name for cell in self.cells.values() if isinstance(cell, Expression) for name in cell.names}
        for name, definition in reversed(self.definitions.items()):
            if name in used:
                used.update(definition.names)
        unused = [quoted(name) for name in names if name not in used]
        return [f"The matrix does not use {listed(unused)}."] if unused else []

    def scope(self, values: Values, when: str | None = None) -> dict[str, Any]:
        """The rates and definitions. One outside its bounds is NaN, or a fault if `when` is given."""
        scope = dict(values)
        for name, definition in self.definitions.items():
            with in_field("definitions", name):
                value = scope[name] = evaluate(definition, scope)
                if name in self.bounds:
                    low, high = self.bounds[name]
                    inside = (_number(value) >= low) & (value <= high)
                    if when is not None and not inside:
                        raise InputError(
                            f"{quoted(name)} is {value:g}{when}, outside its bounds of {low:g} to {high:g}."
                        )
                    scope[name] = np.where(inside, value, np.nan)
        return scope

    def matrices(self, values: Values) -> Floats:
        """Stages by stages by the shape of the values. Entries may be negative or NaN."""
        shape = np.broadcast_shapes(*(np.shape(value) for value in values.values()))
        return self._filled(self.cells, self.scope(values), "matrix", shape)

    def matrix(self, values: Values, when: str = "") -> Floats:
        """One matrix; InputError if an entry is negative or undefined."""
        matrix = self._filled(self.cells, self.scope(values, when), "matrix", ())
        for row, column in np.argwhere(~((matrix >= 0) & (matrix < LARGEST_ENTRY)))[:1].tolist():
            cell, value = self.cells[row, column], matrix[row, column]
            text = f" ({quoted(cell.source)})" if isinstance(cell, Expression) else ""
            fault = "cannot be negative" if value < 0 else "must be a finite number below 1e30"
            raise InputError(
                f"The entry in row {row + 1}, column {column + 1}{text} is {value:g}{when}, "
                f"but an entry of a projection matrix {fault}.",
                field=("matrix", row, column),
            )
        return matrix

    def split(self, values: Values, when: str = "") -> tuple[Floats, Floats]:
        """One matrix as survival and fertility."""
        matrix = self.matrix(values, when)
        fertility = self._filled(self.fertility, self.scope(values), "fertility", ())
        if self.bounds:
            # Immigration below zero is a loss of survivors.
            fertility = np.maximum(fertility, 0)
        for row, column in np.argwhere(~((fertility >= 0) & (fertility <= matrix + ROUNDING)))[:1].tolist():
            raise InputError(
                f"Fertility in row {row + 1}, column {column + 1} is {fertility[row, column]:g}{when}, but "
                f"must lie between 0 and the matrix's entry of {matrix[row, column]:g}.",
                field=("fertility", row, column),
            )
        return np.where(matrix - fertility > ROUNDING * matrix, matrix - fertility, 0), fertility

    def rate_sensitivities(self, values: Values, by_cell: Floats) -> dict[str, Any]:
        """The derivative of growth by each rate, from that by each entry."""
        scope = inputs(values)
        for name, definition in self.definitions.items():
            scope[name] = differentiate(definition, scope)
        totals = {name: np.zeros(by_cell.shape[2:]) for name in values}
        with np.errstate(invalid="ignore", over="ignore"):
            for place, cell in self.cells.items():
                if isinstance(cell, Expression):
                    for name, derivative in differentiate(cell, scope).derivatives.items():
                        totals[name] += by_cell[place] * derivative
        return totals

    def _filled(self, cells: Cells, scope: Values, field: str, shape: tuple[int, ...]) -> Floats:
        matrices = np.zeros((self.size, self.size, *shape))
        for place, cell in cells.items():
            with in_field(field, *place):
                matrices[place] = value_of(cell, scope)
        matrices[(matrices < NEGLIGIBLE) & (matrices > -ROUNDING)] = 0
        return matrices


def value_of(cell: float | Expression, scope: Values) -> Any:
    return _number(evaluate(cell, scope)) if isinstance(cell, Expression) else cell


def compile_model(model: MatrixModel, rates: Collection[str], limits: Limits) -> LifeCycle:
    """Parse the model, whose expressions may use the names in `rates`."""
    limits.require("rates", len(rates) + len(model.definitions), "rates and definitions")
    known = {*rates, *model.definitions}
    if model.template:
        ready = expand(model.template)
        stages, rows, births, bounds = (
            model.stages or ready.stages,
            ready.matrix,
            ready.fertility,
            ready.bounds,
        )
        if missing := [quoted(name) for name in bounds if name not in known]:
            raise InputError(
                f"The template needs {listed(missing)}, as rates or definitions.", field=("parameters",)
            )
    else:
        rows, births, bounds = model.matrix or [], model.fertility or [], {}
        stages = model.stages or [str(number + 1) for number in range(len(rows))]
    size = len(rows)
    with in_field("matrix"):
        limits.require("stages", size, "stages")
        cells = _parse_cells(rows, size, known, limits)
    fertility = {place: cell for place, cell in cells.items() if place[0] == 0}
    if births:
        with in_field("fertility"):
            if len(births) != size:
                raise InputError(f"`fertility` has {len(births)} rows, but the matrix has {size}.")
            fertility = _parse_cells(births, size, known, limits)
    if len(stages) != size:
        raise InputError(
            f"There are {len(stages)} stages, but the matrix has {size} rows.", field=("stages",)
        )
    if len(set(stages)) < size:
        raise InputError("Two stages have the same name.", field=("stages",))
    return LifeCycle(stages, cells, fertility, _definitions(model.definitions, rates, known, limits), bounds)


def _parse_cells(rows: list[list[Entry]], size: int, known: Collection[str], limits: Limits) -> Cells:
    cells: Cells = {}
    for row, entries in enumerate(rows):
        if len(entries) != size:
            raise InputError(
                f"The matrix must be square: it has {size} rows, "
                f"but row {row + 1} has {len(entries)} entries.",
                field=(row,),
            )
        for column, entry in enumerate(entries):
            with in_field(row, column):
                if isinstance(entry, str):
                    cells[row, column] = parse_known(entry, known, limits)
                elif entry < 0:
                    raise InputError(
                        f"The entry in row {row + 1}, column {column + 1} is {entry:g}, "
                        "but an entry of a projection matrix cannot be negative."
                    )
                elif entry:
                    cells[row, column] = entry
    return cells


def parse_known(source: str, known: Collection[str], limits: Limits) -> Expression:
    expression = parse_expression(source, limits)
    expression.require_known(known)
    return expression


def _definitions(
    given: Mapping[str, str], rates: Collection[str], known: Collection[str], limits: Limits
) -> dict[str, Expression]:
    parsed = {}
    for name, source in given.items():
        with in_field("definitions", name):
            if name in rates:
                raise InputError(f"{quoted(name)} is both a rate and a definition.")
            parsed[name] = parse_known(source, known, limits)
    try:
        order = list(TopologicalSorter({name: parsed[name].names for name in parsed}).static_order())
    except CycleError as error:
        circle = error.args[1]
        raise InputError(
            f"These definitions go round in a circle: {' uses '.join(map(quoted, reversed(circle)))}.",
            field=("definitions", circle[0]),
        ) from None
    return {name: parsed[name] for name in order if name in parsed}


def _number(value: Any) -> Any:
    if isinstance(value, str):
        raise InputError("A number is needed here, but this is text.")
    return value
