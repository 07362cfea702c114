"""The dominant eigenvalue and eigenvectors of one non-negative matrix, reducible or not.

The stages fall into classes whose members all lead to each other. Growth is the largest of the classes'
own growth rates, and which vectors exist depends on how the classes that reach it lead to one another.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from engine.arrays import Flags, Floats

# Classes whose growth rates are this close, relatively, are tied.
_TIE = 1e-11


@dataclass(frozen=True, eq=False)
class Dominant:
    growth: float
    right: Floats | None
    """The stable structure, summing to 1; None if there is no single one."""
    left: Floats | None
    """The reproductive values, with 1 for the first that is not zero; None if there is no single set."""
    sensitivities: Floats | None
    """The derivative of growth by each entry; None if growth is a repeated eigenvalue."""


def spectral_radius(matrix: Floats) -> float:
    return max((growth for growth, _ in classes(matrix)), default=0.0)


def classes(matrix: Floats) -> list[tuple[float, Flags]]:
    """Each class of stages with its own growth rate."""
    count, labels = connected_components(matrix > 0, connection="strong")
    members = [labels == label for label in range(count)]
    return [(float(np.linalg.eigvals(matrix[np.ix_(own, own)]).real.max()), own) for own in members]


def leads_to(matrix: Floats) -> Flags:
    """Row i, column j: a bird in stage j is, or has descendants, in stage i now or later."""
    return np.isfinite(shortest_path(np.ascontiguousarray(matrix > 0), unweighted=True))


def dominant(matrix: Floats) -> Dominant:
    found = classes(matrix)
    growth = max(rate for rate, _ in found)
    if growth == 0 and len(matrix) > 1:
        return Dominant(0.0, None, None, None)
    leading = [members for rate, members in found if rate >= growth * (1 - _TIE)]
    reach = leads_to(matrix)
    right = _eigenvector(matrix, growth, leading, reach)
    left = _eigenvector(matrix.T, growth, leading, reach.T)
    if left is not None:
        left = left / left[left > 0][0]
    if len(leading) > 1 or left is None or right is None:
        return Dominant(growth, right, left, None)
    return Dominant(growth, right, left, np.outer(left, right) / (left @ right))


def _eigenvector(matrix: Floats, growth: float, leading: list[Flags], reach: Flags) -> Floats | None:
    """There is one non-negative eigenvector for each leading class that leads to no other such class."""
    in_leading = np.any(leading, axis=0)
    last = [own for own in leading if not (reach[:, own].any(axis=1) & in_leading & ~own).any()]
    if len(last) > 1:
        return None
    own = last[0]
    values, vectors = np.linalg.eig(matrix[np.ix_(own, own)])
    vector = np.zeros(len(matrix))
    vector[own] = np.abs(vectors[:, values.real.argmax()])
    fed = reach[:, own].any(axis=1) & ~own
    vector[fed] = np.linalg.solve(growth * np.eye(fed.sum()) - matrix[np.ix_(fed, fed)], matrix[fed] @ vector)
    return vector / vector.sum()
