"""The saturated model for a test of fit, where some birds were lost on capture."""

from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from engine.arrays import Ints, distinct_rows, sums_by
from engine.datasets import Encounters
from engine.recapture.grid import Grid
from engine.recapture.kernels.histories import Traits
from engine.recapture.marray import Saturated, saturated


def has_losses(birds: Encounters) -> bool:
    """In an m-array every recapture ends a row, which is no loss in this sense."""
    return birds.whole_histories and bool(birds.lost.any())


def saturated_given_losses(grid: Grid, birds: Encounters, traits: Traits, group: Ints) -> Saturated:
    """Birds released with the same past share a multinomial for their next encounter.

    Without losses that is MARK's saturated model. With them MARK's deviance is no likelihood ratio: it can
    be negative, and a ratio of two means nothing.
    """
    if not has_losses(birds):
        return saturated(grid, birds, traits, [group])
    # With the lost birds left in their cohorts, as an m-array has them. Then who was lost is taken out.
    whole = saturated(grid, replace(birds, whole_histories=False), traits, [group])
    neg2loglik, df, past = whole.neg2loglik, whole.df, group
    for t in range(traits.last[birds.lost].max() + 1):
        past = distinct_rows([past, np.where(traits.marked > t, 0, birds.live[:, t])], len(past))[1]
        ends = birds.lost & (traits.last == t)
        lost, kept = sums_by(past, birds.count * ends), sums_by(past, birds.count * ~ends)
        neg2loglik += 2 * float(
            (xlogy(lost, lost) + xlogy(kept, kept) - xlogy(lost + kept, lost + kept)).sum()
        )
        df -= int(np.count_nonzero(lost * kept))
    return Saturated(neg2loglik, df)
