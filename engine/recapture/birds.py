"""Choosing the birds and encounters that an analysis uses, and sharing out unknown levels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from engine.analysis import Context
from engine.arrays import Factor, Flags, Floats, distinct_rows, is_unknown, sums_by
from engine.datasets import NOT_RECOVERED, NOT_SEEN, Encounters
from engine.errors import InputError, in_field, quoted, suggestion
from engine.language.evaluation import LABEL_TOLERANCE
from engine.language.expression import parse_expression, spelling
from engine.recapture.combinations import label_list
from engine.recapture.requests import BirdSelection, Years
from engine.schema import Label
from engine.selection import select


def chosen_birds(request: BirdSelection, context: Context) -> Encounters:
    with in_field("dataset"):
        birds = context.encounters(request.dataset)
    return choose_birds(birds, request, context)


def choose_birds(birds: Encounters, request: BirdSelection, context: Context) -> Encounters:
    with in_field("where"):
        named = parse_expression(request.where, context.limits).names if request.where is not None else ()
    # The ratio is meant for the chosen birds, unless they are chosen by the very variable that is shared.
    share_first = any(name.casefold() == shared.casefold() for name in named for shared in request.unknown)
    if not share_first:
        birds = select(birds, request.where, context.limits)
    for name, ratio in request.unknown.items():
        with in_field("unknown", name):
            birds = share_unknown(birds, name, ratio)
    if share_first:
        birds = select(birds, request.where, context.limits)
    if request.from_age is not None:
        with in_field("from_age"):
            age = birds.marking_age[:, None] + birds.times - birds.times[marking_occasion(birds), None]
            birds = _keeping(birds, age >= request.from_age - LABEL_TOLERANCE)
    if request.years is not None:
        with in_field("years"):
            birds = _within(birds, request.years)
    return birds


def groups_of(
    by: Sequence[str], birds: Encounters, context: Context
) -> list[tuple[dict[str, Label], Encounters]]:
    """The birds of each combination of the `by` variables."""
    columns = {}
    with in_field("by"):
        for name in (spelling(given, birds.variables) for given in by):
            if name not in birds.variables:
                raise InputError(
                    f"The dataset has no variable {quoted(name)}. {suggestion(name, birds.variables)}"
                )
            columns[name] = birds.variables[name]
            if (unknown := is_unknown(columns[name])).any():
                count = birds.count[unknown].sum()
                raise InputError(
                    f"{count:g} birds have no value for {quoted(name)}. Leave them out with `where`."
                )
        first, group = distinct_rows(list(columns.values()), len(birds.count))
        context.limits.require("groups", len(first), "groups")
    values = zip(*(label_list(column[first]) for column in columns.values()), strict=True)
    rows = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    return [
        (dict(zip(columns, at, strict=True)), birds.take(own)) for at, own in zip(values, rows, strict=True)
    ]


def marking_occasion(birds: Encounters) -> np.ndarray:
    return np.argmax(birds.seen(), axis=1)


def share_unknown(birds: Encounters, name: str, ratio: Mapping[str, float]) -> Encounters:
    """Give birds that lack the factor a level, so each cohort and marking age comes nearest the ratio."""
    factors = {known: column for known, column in birds.variables.items() if isinstance(column, Factor)}
    name = spelling(name, factors)
    if name not in factors:
        raise InputError(f"The dataset has no factor {quoted(name)}. {suggestion(name, factors)}")
    factor = factors[name]
    for level in ratio:
        if level not in factor.levels:
            raise InputError(f"No bird has the level {quoted(level)}. {suggestion(level, factor.levels)}")
    shares = np.array([ratio.get(level, 0.0) for level in factor.levels])
    if not shares.sum():
        raise InputError("The ratio needs a share above zero.")
    lacking = np.flatnonzero(factor.codes < 0)
    if not len(lacking):
        return birds
    first, cohort = distinct_rows([marking_occasion(birds), birds.marking_age], len(birds.count))
    width = len(shares) + 1
    totals = sums_by(cohort * width + factor.codes + 1, birds.count, len(first) * width).reshape(-1, width)
    portions = _fill_up(totals[:, 1:], totals[:, 0], shares)[cohort[lacking]]
    row, level_codes = np.nonzero(portions > 1e-12)
    known = np.flatnonzero(factor.codes >= 0)
    shared = birds.take(np.concatenate([known, lacking[row]]))
    count = np.concatenate([birds.count[known], birds.count[lacking[row]] * portions[row, level_codes]])
    completed = Factor(np.concatenate([factor.codes[known], level_codes]), factor.levels)
    return replace(shared, count=count, variables={**shared.variables, name: completed})


def _fill_up(known: Floats, unknown: Floats, shares: Floats) -> Floats:
    """The portion of each cohort's unknown birds for each level. A level that is over its share gets none."""
    open_levels = np.broadcast_to(shares > 0, known.shape).copy()
    while True:
        scale = (unknown + (known * open_levels).sum(axis=1)) / (open_levels @ shares)
        added = (scale[:, None] * shares - known) * open_levels
        over = added < -1e-9 * scale[:, None]
        if not over.any():
            return added / np.where(unknown > 0, unknown, 1)[:, None]
        open_levels &= ~over


def _within(birds: Encounters, years: Years) -> Encounters:
    low = -np.inf if years.first is None else years.first - LABEL_TOLERANCE
    high = np.inf if years.last is None else years.last + LABEL_TOLERANCE
    inside = (birds.times >= low) & (birds.times <= high)
    if not inside.any():
        raise InputError(f"The dataset runs from {birds.times[0]:g} to {birds.times[-1]:g}.")
    birds = _keeping(birds, inside)
    begin, end = np.flatnonzero(inside)[[0, -1]]
    found = (birds.recovered >= begin) & (birds.recovered <= end)
    return replace(
        birds,
        live=np.ascontiguousarray(birds.live[:, inside]),
        times=birds.times[inside],
        recovered=np.where(found, birds.recovered - begin, NOT_RECOVERED),
    )


def _keeping(birds: Encounters, kept: Flags) -> Encounters:
    """Without the other sightings, and without the birds that then have none."""
    before = birds.seen()
    after = before & kept
    remains = np.flatnonzero(after.any(axis=1))
    if not remains.size:
        raise InputError("No encounter is left.")
    waited = birds.times[np.argmax(after, axis=1)] - birds.times[np.argmax(before, axis=1)]
    same_end = np.argmax(after[:, ::-1], axis=1) == np.argmax(before[:, ::-1], axis=1)
    return replace(
        birds,
        live=np.where(before & ~after, np.uint8(NOT_SEEN), birds.live),
        lost=birds.lost & same_end,
        variables={**birds.variables, "marking_age": birds.marking_age + waited},
    ).take(remains)
