"""Row weights that give every date the same say: a regression form of Tyler's estimator."""

from collections.abc import Callable

import numpy as np

from xcp.core.model.rows import Floats

AGREEMENT = 0.01
MOST_ROUNDS = 300
# A date whose residuals all vanish, such as a holiday, would otherwise gain weight without end.
HEAVIEST = 30.0
SATURATED = 1e-8


def relative_sizes(q: Floats, diagonal: Floats) -> Floats:
    """``A_jj / (1 - h_j)``; NaN on a date that the design fits exactly."""
    free = 1 - np.einsum("ij,ij->i", q, q)
    return diagonal / np.where(free > SATURATED, free, np.nan)


def balancing_weights(n_rows: int, sizes_given: Callable[[Floats], Floats]) -> Floats:
    """Iterate the weights until the size of each weighted row agrees with the rest."""
    weights, free = np.ones(n_rows), np.ones(n_rows, bool)
    for _ in range(MOST_ROUNDS):
        sizes = sizes_given(weights)
        ratio = np.nan_to_num(sizes / np.nanmean(sizes[free]), nan=1.0)
        if np.abs(ratio[free] - 1).max() < AGREEMENT:
            break
        weights = weights / np.sqrt(np.maximum(ratio, HEAVIEST**-2))
        weights = np.minimum(weights / np.median(weights), HEAVIEST)
        free = weights < HEAVIEST
    return weights
