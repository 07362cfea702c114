"""Simulated histories for marked birds, from a fitted model or from stated rates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Factor, Floats, Ints
from engine.datasets import NOT_RECOVERED, Encounters
from engine.errors import InputError, in_field
from engine.language.evaluation import evaluate
from engine.language.expression import Expression
from engine.recapture.design import empty_rows
from engine.recapture.grid import Grid
from engine.recapture.kernels import drawing
from engine.recapture.kernels.forest import distinct_steps
from engine.recapture.kernels.histories import traits_of
from engine.recapture.kernels.likelihood import fill_steps, new_pass, rates_at
from engine.recapture.kernels.records import Index, Rates


@dataclass(frozen=True)
class Chances:
    """The probability of every arc in every stratum and step of a grid."""

    grid: Grid
    of_step: Floats
    """Distinct steps by arcs."""
    step_at: Index
    """Strata by steps."""

    @classmethod
    def of(cls, grid: Grid, rate_at: Index, rates: Rates, coefficients: Floats) -> "Chances":
        """From a model's `rate_at` and `rates`."""
        earliest = np.zeros(len(rate_at), np.int32)
        step_at, step_rates, intervals = distinct_steps(rate_at, grid.intervals, earliest)
        work = new_pass(grid.table.arcs, len(rates.fixed), len(intervals), 0)
        work.rate[:], work.complement[:] = rates_at(rates, coefficients)
        fill_steps(grid.table.arcs, rates.fixed, step_rates, intervals, work)
        return cls(grid, work.chance, step_at)

    @classmethod
    def stated(cls, grid: Grid, values: Floats) -> "Chances":
        """From the value of every rate, as `stated_rates` gives them."""
        used = values[:, :, : len(grid.table.slots)]
        fixed, rate_at = np.unique(np.nan_to_num(used, nan=1.0), return_inverse=True)
        rates = Rates(empty_rows(len(fixed)), fixed, np.ones(len(fixed), bool))
        return cls.of(grid, rate_at.reshape(used.shape).astype(np.int32), rates, np.empty(0))


def stated_rates(grid: Grid, rates: Mapping[str, Expression]) -> Floats:
    """An array of the grid's shape, from an expression for each parameter. Subtracted moves are not used."""
    values = grid.given.copy()
    for name in grid.family.modelled:
        cells = grid.cells[name]
        own = cells.slot < len(grid.table.slots)
        with in_field(name):
            stated = evaluate(rates[name], cells.scope)
            if isinstance(stated, str | Factor):
                raise InputError("A rate must be a number.")
            stated = np.broadcast_to(np.asarray(stated, np.float64), cells.size)[own]
            most = np.inf if cells.parameter.link == "log" else 1
            if (wrong := stated[~((stated >= 0) & (stated <= most) & np.isfinite(stated))]).size:
                raise InputError(f"{name} comes to {wrong[0]:g} for some birds, which is out of its bounds.")
            values.flat[cells.flat[own]] = stated
            for i in cells.own_slots[cells.own_slots >= len(grid.table.slots)]:
                if (values[:, :, grid.sources[i]].sum(axis=2) > 1 + 1e-9).any():
                    raise InputError(f"The {name} out of one state add up to more than 1.")
    return values


def draw_histories(
    chances: Chances,
    marked: Encounters,
    stratum: Index,
    random: np.random.Generator,
    loss: Floats | None = None,
) -> tuple[Encounters, Ints]:
    """What becomes of the `marked` birds, and for each new row the row of `marked` that it came from.

    A row of `marked` has one sighting and a whole count, and lies in `stratum`. `loss` is, by occasion, the
    chance that a recaptured bird is not released.
    """
    arcs, traits, rows = chances.grid.table.arcs, traits_of(marked.live), len(marked.count)
    first = [
        np.arange(rows),
        np.full(rows, -1),
        traits.marked,
        traits.state - 1,
        marked.lost,
        np.rint(marked.count),
    ]
    losses = np.append(np.zeros(marked.occasions) if loss is None else loss, 0)
    lineages = drawing.draw_lineages(
        arcs,
        chances.of_step,
        chances.step_at,
        stratum,
        np.column_stack(first).astype(np.int64),
        losses,
        random,
    )
    source = lineages[:, drawing.SOURCE]
    live, recovered = marked.live[source], np.full(len(source), NOT_RECOVERED, np.int32)
    drawing.write_histories(arcs, lineages, live, recovered)
    kept = np.flatnonzero(lineages[:, drawing.BIRDS])
    birds = replace(
        marked,
        live=live[kept],
        recovered=recovered[kept],
        lost=lineages[kept, drawing.LOST].astype(bool),
        count=lineages[kept, drawing.BIRDS].astype(np.float64),
        variables={name: column[source[kept]] for name, column in marked.variables.items()},
    )
    return birds, source[kept]
