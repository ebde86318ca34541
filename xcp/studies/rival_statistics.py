"""Two other measures of a change in the mean, at each split of an n × p panel.

The paper does not say how they weigh one split against another. Here each has the same variance
at every split when nothing changes, as D has.
"""

import numpy as np


def u_statistics(panel: np.ndarray, splits: np.ndarray) -> np.ndarray:
    """The squared distance between the two sides' means, without any row's product with itself."""
    centred = panel - panel.mean(axis=0)
    before, after = splits.astype(float), float(len(panel)) - splits
    # The rows sum to zero, so the sum after a split is minus the sum before it.
    sums = np.cumsum(centred, axis=0)[splits - 1]
    cross = np.vecdot(sums, sums)
    squares = np.cumsum(np.vecdot(centred, centred))
    pairs_before, pairs_after = before * (before - 1), after * (after - 1)
    distance = (
        (cross - squares[splits - 1]) / pairs_before
        + (cross - (squares[-1] - squares[splits - 1])) / pairs_after
        + 2 * cross / (before * after)
    )
    return distance / np.sqrt(2 / pairs_before + 2 / pairs_after + 4 / (before * after))


def max_norm_statistics(panel: np.ndarray, splits: np.ndarray) -> np.ndarray:
    """The largest difference between the two sides' means, over the assets."""
    n = len(panel)
    sums = np.cumsum(panel - panel.mean(axis=0), axis=0)[splits - 1]
    return np.abs(sums).max(axis=1) * np.sqrt(n / (splits * (float(n) - splits)))
