"""A projection matrix whose entries are expressions of named rates."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from engine.arrays import Factor, Floats
from engine.errors import InputError, in_field, quoted
from engine.language.derivatives import Dual, differentiate, inputs
from engine.language.evaluation import evaluate
from engine.language.expression import Expression, parse_expression
from engine.limits import Limits
from engine.rates.requests import Number, Rate
from engine.schema import Request

Entry = Number | str
Cells = dict[tuple[int, int], float | Expression]
# A value for each rate: numbers, or arrays that broadcast and stand for many matrices at once.
Values = Mapping[str, Any]
# An entry such as `1 - a - b` may come out just below zero.
_ROUNDING = 1e-12


class MatrixModel(Request):
    """The fields of every request that takes a matrix model."""

    stages: Annotated[list[str], Field(min_length=1)] | None = None
    """The stages' names, in the order of the matrix's rows and columns. Default: 1, 2, ..."""
    matrix: Annotated[list[list[Entry]], Field(min_length=1)]
    """Row i, column j: birds in stage i next year per bird in stage j now, as a number or an expression."""
    definitions: dict[str, str] = Field(default={})
    """Named expressions that the matrix and other definitions may use."""
    parameters: dict[str, Rate] = Field(default={})
    """The rates that the expressions use."""


@dataclass(frozen=True)
class LifeCycle:
    stages: list[str]
    cells: Cells
    """The entries that are not plain zeros."""
    definitions: dict[str, Expression]
    """Each after those that it uses."""

    @property
    def size(self) -> int:
        return len(self.stages)

    def unused(self, names: Collection[str]) -> list[str]:
        used = {name for cell in self.cells.values() if isinstance(cell, Expression) for name in cell.names}
        for name, definition in reversed(self.definitions.items()):
            if name in used:
                used.update(definition.names)
        return [name for name in names if name not in used]

    def matrices(self, values: Values) -> Floats:
        """Stages by stages by the shape of the values. Entries may be negative or NaN."""
        scope = dict(values)
        for name, definition in self.definitions.items():
            with in_field("definitions", name):
                scope[name] = evaluate(definition, scope)
        shape = np.broadcast_shapes(*(np.shape(value) for value in values.values()))
        matrices = np.zeros((self.size, self.size, *shape))
        for place, cell in self.cells.items():
            with in_field("matrix", *place):
                matrices[place] = _number(evaluate(cell, scope)) if isinstance(cell, Expression) else cell
        matrices[(matrices < 0) & (matrices > -_ROUNDING)] = 0
        return matrices

    def matrix(self, values: Mapping[str, float], when: str = "") -> Floats:
        """One matrix; InputError if an entry is negative or undefined."""
        matrix = self.matrices(values)
        for row, column in np.argwhere(~((matrix >= 0) & (matrix < 1e30)))[:1].tolist():
            cell, value = self.cells[row, column], matrix[row, column]
            text = f" ({quoted(cell.source)})" if isinstance(cell, Expression) else ""
            fault = "cannot be negative" if value < 0 else "must be a finite number below 1e30"
            raise InputError(
                f"The entry in row {row + 1}, column {column + 1}{text} is {value:g}{when}, "
                f"but an entry of a projection matrix {fault}.",
                field=("matrix", row, column),
            )
        return matrix

    def derivatives(self, values: Values) -> Iterator[tuple[tuple[int, int], str, Any]]:
        """Each entry's derivative by each rate that it depends on."""
        scope: dict[str, Dual] = inputs(values)
        for name, definition in self.definitions.items():
            scope[name] = differentiate(definition, scope)
        for place, cell in self.cells.items():
            if isinstance(cell, Expression):
                for name, derivative in differentiate(cell, scope).derivatives.items():
                    yield place, name, derivative

    def rate_sensitivities(self, values: Values, by_cell: Floats) -> dict[str, Any]:
        """The derivative of growth by each rate, from that by each entry."""
        totals = {name: np.zeros(by_cell.shape[2:]) for name in values}
        with np.errstate(invalid="ignore", over="ignore"):
            for place, name, derivative in self.derivatives(values):
                totals[name] += by_cell[place] * derivative
        return totals


def compile_model(model: MatrixModel, rates: Collection[str], limits: Limits) -> LifeCycle:
    """Parse the model, whose expressions may use the names in `rates`."""
    size = len(model.matrix)
    with in_field("matrix"):
        limits.require("stages", size, "stages")
    limits.require("rates", len(rates) + len(model.definitions), "rates and definitions")
    stages = model.stages or [str(number + 1) for number in range(size)]
    known = {*rates, *model.definitions}
    with in_field("matrix"):
        cells = parse_cells(model.matrix, size, known, limits)
    if len(stages) != size:
        raise InputError(
            f"There are {len(stages)} stages, but the matrix has {size} rows.", field=("stages",)
        )
    if len(set(stages)) < size:
        raise InputError("Two stages have the same name.", field=("stages",))
    return LifeCycle(stages, cells, _definitions(model.definitions, rates, known, limits))


def parse_cells(rows: list[list[Entry]], size: int, known: Collection[str], limits: Limits) -> Cells:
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
    if isinstance(value, str | Factor):
        raise InputError("A number is needed here, but this is text.")
    return value
