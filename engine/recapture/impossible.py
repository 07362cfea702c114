"""Refusing fixed values that forbid a history which occurred."""

from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from engine.datasets import NOT_SEEN, UNSAMPLED, Encounters
from engine.errors import InputError
from engine.recapture.constraints import Constraints
from engine.recapture.kernels.histories import traits_of
from engine.recapture.marray import MArray, compress


def refuse_impossible(
    constraints: Constraints, first_rules: Callable[[int], Constraints], marray: MArray, birds: Encounters
) -> None:
    """Name a history and the rule that forbids it. `first_rules(n)` applies only the first n rules."""
    if not constraints.impossible(marray).any():
        return
    grid = constraints.grid

    def pieces_of(rows: np.ndarray) -> MArray:
        some = birds.take(rows)
        return compress(grid, some, traits_of(some.live), grid.strata.of_row[rows])

    def forbids_one_up_to(row: int) -> bool:
        return bool(constraints.impossible(pieces_of(np.arange(row + 1))).any())

    row = bisect_left(range(len(birds.count)), True, key=forbids_one_up_to)
    own, blamed = pieces_of(np.array([row])), len(constraints.rules) - 1
    for count in range(len(constraints.rules) - 1, 0, -1):
        # Some of the rules may make no sense without the later ones.
        with suppress(InputError):
            if not first_rules(count).impossible(own).any():
                break
            blamed = count - 1
    raise InputError(
        f"The history {history_text(birds, row)} cannot happen with the fixed value "
        f"{constraints.rules[blamed]}. Correct the history or the rule.",
        field=("fixed", blamed),
    )


def history_text(birds: Encounters, row: int) -> str:
    symbols = {NOT_SEEN: "0", UNSAMPLED: ".", **{i + 1: state for i, state in enumerate(birds.states)}}
    codes = [symbols[code] for code in birds.live[row].tolist()]
    if birds.coding == "live_dead":
        codes = [code + "01"[int(t == birds.recovered[row])] for t, code in enumerate(codes)]
    if birds.times[0] > birds.times[-1]:
        codes.reverse()
    return ("-" if any(len(state) > 1 for state in birds.states) else "").join(codes)
