"""The exact gradient and Hessian of the log-likelihood, and the Jacobian of the m-array's cells.

With P a piece's probability and m its birds, the Hessian is sum(m P'' / P) - sum(m P' P'^T / P^2).
P'' has a part within one step, which needs only each arc's expected flow of birds, and a part across
two steps. That part and P' come from one walk down the forest, which carries the derivative of each
node's values by the columns met so far on its path. Paths meet few columns, so a large design stays cheap.
"""

import numpy as np

from engine.arrays import Floats
from engine.recapture.kernels.compiling import compiled
from engine.recapture.kernels.records import (
    ENDS,
    GROWS,
    MOVES,
    NO,
    Index,
    Likelihood,
    Pass,
    SparseRows,
)


@compiled
def _flows(likelihood: Likelihood, work: Pass) -> tuple[Floats, Floats]:
    """The derivative of the log-likelihood by each node's values, and the birds expected on each arc."""
    arcs, _, forest = likelihood
    value, chance, hidden = work.value, work.chance, arcs.hidden
    weight = np.zeros(forest.birds.shape)
    flow = np.zeros(chance.shape)
    for node in range(len(forest.step) - 1, -1, -1):
        s, parent = forest.step[node], forest.parent[node]
        if s < 0:
            continue
        for h in range(hidden):
            if forest.birds[node, h] != 0:
                weight[node, h] += forest.birds[node, h] / value[node, h]
        for a in range(len(arcs.origin)):
            to = arcs.destination[a]
            onward = weight[node, arcs.origin[a]] * chance[s, a]
            flow[s, a] += onward * value[parent, to]
            if to < hidden and value[parent, to] != 0:
                weight[parent, to] += onward
    return weight, flow


@compiled
def _within_steps(
    likelihood: Likelihood, work: Pass, flow: Floats, gradient: Floats, information: Floats, scale: Floats
) -> None:
    arcs, rates, forest = likelihood
    starts, columns, values = rates.design
    score, slots, step_rates = work.score, arcs.slots, forest.step_rates
    width = step_rates.shape[1]
    slope, spread, curve = np.zeros(width), np.zeros(width), np.zeros((width, width))
    taken = np.zeros(len(arcs.kind))
    for s in range(len(flow)):
        dt = forest.step_interval[s]
        for a in range(len(arcs.origin)):
            birds = flow[s, a]
            if birds == 0:
                continue
            for e in range(arcs.choices_from[a], arcs.choices_from[a + 1]):
                taken[arcs.choices[e]] += birds
            for e in range(arcs.scores_from[a], arcs.scores_from[a + 1]):
                i = arcs.scores[e]
                part = birds * score[s, i]
                slope[slots[i]] += part
                spread[slots[i]] += abs(part * score[s, i])
                for f in range(arcs.scores_from[a], arcs.scores_from[a + 1]):
                    curve[slots[i], slots[arcs.scores[f]]] += part * score[s, arcs.scores[f]]
        # The second derivative of each factor's log, written in terms of its scores.
        for c in range(len(taken)):
            birds, taken[c] = taken[c], 0.0
            if birds == 0:
                continue
            kind, begin, end = arcs.kind[c], arcs.slots_from[c], arcs.slots_from[c + 1]
            for i in range(begin, end):
                r, u = step_rates[s, slots[i]], score[s, i]
                x = work.rate[r] if rates.logit[r] else 0.0
                q = work.complement[r]
                if kind == MOVES:
                    if arcs.cell[c] >= 0 and not np.isnan(
                        rates.fixed[step_rates[s, slots[begin + arcs.cell[c]]]]
                    ):
                        break
                    share = (i - begin == arcs.cell[c]) - u
                    curve[slots[i], slots[i]] -= birds * share
                    for j in range(begin, end):
                        curve[slots[i], slots[j]] += (
                            birds * share * ((j - begin == arcs.cell[c]) - score[s, j])
                        )
                elif kind == GROWS:
                    curve[slots[i], slots[i]] += birds * u * (q - x)
                    for j in range(begin, end):
                        curve[slots[i], slots[j]] -= birds * u * score[s, j] / dt
                elif kind == NO:
                    curve[slots[i], slots[i]] += birds * u * q
                elif kind == ENDS:
                    curve[slots[i], slots[i]] += birds * u * (dt * q - x - u)
                else:
                    curve[slots[i], slots[i]] -= birds * u * x
        for i in range(width):
            r = step_rates[s, i]
            for e in range(starts[r], starts[r + 1]):
                gradient[columns[e]] += slope[i] * values[e]
                scale[columns[e]] += spread[i] * values[e] * values[e]
            slope[i] = spread[i] = 0.0
            for j in range(width):
                bend, curve[i, j] = curve[i, j], 0.0
                if bend == 0:
                    continue
                other = step_rates[s, j]
                for e in range(starts[r], starts[r + 1]):
                    for f in range(starts[other], starts[other + 1]):
                        if columns[f] <= columns[e]:
                            information[columns[e], columns[f]] -= bend * values[e] * values[f]


@compiled
def path_widths(likelihood: Likelihood, columns_in_all: int) -> Index:
    """For each node, the number of distinct columns on the path from its root."""
    _, rates, forest = likelihood
    starts, columns, _ = rates.design
    widths = np.zeros(len(forest.step), np.int32)
    place = np.zeros(columns_in_all, np.int32)
    met = np.zeros(columns_in_all + 1, np.int32)
    for node in range(len(forest.step)):
        s = forest.step[node]
        if s < 0:
            continue
        width = widths[forest.parent[node]]
        for slot in range(forest.step_rates.shape[1]):
            r = forest.step_rates[s, slot]
            for e in range(starts[r], starts[r + 1]):
                if place[columns[e]] >= width or met[place[columns[e]]] != columns[e]:
                    place[columns[e]], met[width] = width, columns[e]
                    width += 1
        widths[node] = width
    return widths


@compiled
def _walk(
    likelihood: Likelihood, work: Pass, weight: Floats, widths: Index, information: Floats, cells: SparseRows
) -> None:
    """Add the terms across steps to `information`; or, if `cells` has rows, write P'/P there instead."""
    arcs, rates, forest = likelihood
    starts, columns, values = rates.design
    value, chance, score, hidden = work.value, work.chance, work.score, arcs.hidden
    step_rates, slots = forest.step_rates, forest.step_rates.shape[1]
    for_hessian = len(cells.starts) == 0
    widest = widths.max()
    place = np.zeros(len(information), np.int32)
    met = np.zeros(widest + 1, np.int32)
    slope = np.zeros((forest.depth.max() + 1, hidden, widest))
    # Each product of two columns is added on one side of the diagonal only; a square counts half.
    half = np.zeros((widest, widest))
    direct, across = np.zeros((slots, hidden)), np.zeros((slots, hidden))
    relative = np.zeros(widest)
    width = cell = 0
    for node in range(len(forest.step) + 1):
        s = forest.step[node] if node < len(forest.step) else -1
        inherited = widths[forest.parent[node]] if s >= 0 else 0
        if for_hessian:
            # These columns are left behind for now, so their places must be handed over.
            for i in range(inherited, width):
                for j in range(i + 1):
                    row, column = max(met[i], met[j]), min(met[i], met[j])
                    information[row, column] += half[i, j] + half[j, i]
                    half[i, j] = half[j, i] = 0.0
        width = inherited
        if s < 0:
            continue
        parent, depth = forest.parent[node], forest.depth[node]
        for slot in range(slots):
            r = step_rates[s, slot]
            for e in range(starts[r], starts[r + 1]):
                if place[columns[e]] >= width or met[place[columns[e]]] != columns[e]:
                    place[columns[e]], met[width] = width, columns[e]
                    width += 1
        for h in range(hidden):
            for i in range(width):
                slope[depth, h, i] = 0.0
        for a in range(len(arcs.origin)):
            h, to = arcs.origin[a], arcs.destination[a]
            if weight[node, h] == 0 or value[parent, to] == 0 or chance[s, a] == 0:
                continue
            arc, onward = chance[s, a], value[parent, to]
            carries = to < hidden and inherited > 0
            if carries:
                for i in range(inherited):
                    slope[depth, h, i] += arc * slope[depth - 1, to, i]
            for e in range(arcs.scores_from[a], arcs.scores_from[a + 1]):
                slot, change = arcs.slots[arcs.scores[e]], arc * score[s, arcs.scores[e]]
                direct[slot, h] += change * onward
                if carries and for_hessian:
                    across[slot, to] += change * weight[node, h]
        for slot in range(slots):
            r = step_rates[s, slot]
            for h in range(hidden):
                change, direct[slot, h] = direct[slot, h], 0.0
                if change != 0:
                    for e in range(starts[r], starts[r + 1]):
                        slope[depth, h, place[columns[e]]] += change * values[e]
                change, across[slot, h] = across[slot, h], 0.0
                if change != 0:
                    for e in range(starts[r], starts[r + 1]):
                        row, factor = place[columns[e]], change * values[e]
                        for i in range(inherited):
                            half[row, i] -= factor * slope[depth - 1, h, i]
        for h in range(hidden):
            birds = forest.birds[node, h]
            if birds == 0:
                continue
            inverse = 1 / value[node, h]
            for i in range(width):
                relative[i] = slope[depth, h, i] * inverse
            if for_hessian:
                for i in range(width):
                    factor = birds * relative[i]
                    for j in range(i):
                        half[i, j] += factor * relative[j]
                    half[i, i] += 0.5 * factor * relative[i]
            else:
                end = cells.starts[cell]
                for i in range(width):
                    if relative[i] != 0:
                        cells.columns[end], cells.values[end] = met[i], relative[i]
                        end += 1
                cell += 1
                cells.starts[cell] = end


@compiled
def _rows_for(rows: int, entries: int) -> SparseRows:
    return SparseRows(np.zeros(rows, np.int32), np.empty(entries, np.int32), np.empty(entries))


@compiled
def add_derivatives(
    likelihood: Likelihood, work: Pass, widths: Index, gradient: Floats, information: Floats, scale: Floats
) -> None:
    """Add the gradient and the lower triangle of minus the Hessian, at the last `log_likelihood`'s point.

    `scale` gets each column's information if every bird's whole path were known, a measure of its leverage.
    """
    weight, flow = _flows(likelihood, work)
    _within_steps(likelihood, work, flow, gradient, information, scale)
    _walk(likelihood, work, weight, widths, information, _rows_for(len(scale[:0]), len(scale[:0])))


@compiled
def cell_jacobian(likelihood: Likelihood, work: Pass, columns: int) -> SparseRows:
    """The derivative of log P for each node and state that has birds, in that order."""
    birds = likelihood.forest.birds
    widths = path_widths(likelihood, columns)
    rows = entries = 0
    for node in range(len(birds)):
        for h in range(birds.shape[1]):
            if birds[node, h] != 0:
                rows += 1
                entries += widths[node]
    cells = _rows_for(rows + 1, entries)
    _walk(likelihood, work, _flows(likelihood, work)[0], widths, np.empty((columns, 0)), cells)
    return cells
