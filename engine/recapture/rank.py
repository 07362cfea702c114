"""How many parameters a model has: the rank of the derivative of its m-array's cells at a generic point."""

import numpy as np
from scipy import sparse

from engine.arrays import Floats
from engine.recapture.family import EVER_CAUGHT, FIRST_CAUGHT
from engine.recapture.kernels.cholesky import invert, narrow_envelope
from engine.recapture.kernels.derivatives import cell_jacobian
from engine.recapture.kernels.forest import grow_forest
from engine.recapture.kernels.likelihood import log_likelihood, pass_for
from engine.recapture.kernels.marray import all_pieces
from engine.recapture.kernels.records import Likelihood, Pieces, SparseRows
from engine.recapture.kernels.sparse import equilibrate, gram_of, times, transposed_times
from engine.recapture.marray import first_captures, joined
from engine.recapture.model import Model

# True singular values reach down to about 1e-8; rounding leaves about 1e-15.
_ZERO = 1e-10
# Squaring the Jacobian loses half the digits, so a column with a smaller pivot is looked at again unsquared.
_DOUBTFUL = 1e-4
# Cells times their length. Past it the longest cells are left out, which only repeat the shorter ones.
_BUDGET = 20_000_000
_SHORTEST = 6


def confounded_directions(model: Model) -> Floats:
    """A basis of the changes in the coefficients that leave every cell as it is, one column each."""
    jacobian, n = _jacobian(model), model.size
    factors = equilibrate(jacobian, n)
    gram = gram_of(jacobian, n)
    inverse, doubtful, _ = invert(gram, np.full(n, _DOUBTFUL), narrow_envelope(gram))
    if not doubtful.size:
        return doubtful
    doubtful /= np.linalg.norm(doubtful, axis=0)
    doubtful -= inverse @ transposed_times(jacobian, times(jacobian, doubtful), n)
    change = times(jacobian, doubtful)
    unseen = np.linalg.norm(change, axis=0) < _ZERO
    null = doubtful[:, unseen]
    if (~unseen).sum() > 1:
        _, singular, right = np.linalg.svd(np.linalg.qr(change[:, ~unseen], mode="r"))
        null = np.hstack([null, doubtful[:, ~unseen] @ right[(singular >= _ZERO).sum() :].T])
    null = null * factors[:, None]
    return np.ascontiguousarray(null / np.linalg.norm(null, axis=0))


def _jacobian(model: Model) -> SparseRows:
    """Of the log of each cell that could have been observed, given the birds that were marked."""
    grid, arcs = model.grid, model.grid.table.arcs
    released = model.constraints.released[: grid.strata.populated]
    cells_per_lag = released.sum() * len(arcs.released)
    pieces = all_pieces(arcs, released, max(_SHORTEST, int(np.sqrt(_BUDGET / cells_per_lag))))
    if grid.family.unmarked is not None:
        own = pieces.fate != grid.table.fates.index(FIRST_CAUGHT)
        pieces = joined(
            Pieces._make(column[own] for column in pieces), first_captures(grid, np.ones(released.shape[:2]))
        )
    forest, node_of = grow_forest(arcs, model.rate_at, grid.intervals, pieces)
    likelihood = Likelihood(arcs, model.rates, forest)
    work = pass_for(likelihood)
    log_likelihood(likelihood, model.generic_point, work)
    forest.birds[work.value[:, : arcs.hidden] == 0] = 0
    jacobian = cell_jacobian(likelihood, work, model.size)
    if grid.family.unmarked is None:
        return jacobian

    # A first capture is conditional on being caught at all: take that cell's row off those of its stratum.
    possible = forest.birds[node_of, pieces.state] != 0
    row_of = (np.cumsum(forest.birds != 0).reshape(forest.birds.shape) - 1)[node_of, pieces.state]
    ever = pieces.fate == grid.table.fates.index(EVER_CAUGHT)
    conditional = (pieces.fate == grid.table.fates.index(FIRST_CAUGHT)) & possible
    end = jacobian.starts[-1]
    shape = (len(jacobian.starts) - 1, model.size)
    rows = sparse.csr_array((jacobian.values[:end], jacobian.columns[:end], jacobian.starts), shape)
    firsts = rows[row_of[conditional]] - rows[row_of[ever][pieces.stratum[conditional]]]
    firsts.data[np.abs(firsts.data) < 1e-13] = 0
    rows = sparse.vstack([rows[np.unique(row_of[possible & ~ever & ~conditional])], firsts], format="csr")
    return SparseRows(rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data)
