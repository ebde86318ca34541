"""Undo the shrinkage of residuals by the fit, before their signs are flipped."""

import numpy as np

from xcp.core.model.balance import SATURATED
from xcp.core.model.rows import Floats, Integers, runs_by_length


def inflate(q: Floats, f: Floats, block_of_row: Integers) -> Floats:
    """Multiply each block of rows of f by ``(I - H_block)^(-1/2)``, with H = qq'."""
    offsets = np.searchsorted(block_of_row, np.arange(block_of_row[-1] + 2))
    inflated = f.copy()
    for _, members in runs_by_length(offsets):
        for rows in np.array_split(
            members, min(1 + members.size * f.shape[1] // 2**20, len(members))
        ):
            axes, singular, _ = np.linalg.svd(q[rows], full_matrices=False)
            free = 1 - singular**2
            # A block that alone carries a regressor has no residual in that direction.
            gain = 1 / np.sqrt(np.where(free > SATURATED, free, 1)) - 1
            inflated[rows] += (axes * gain[:, None]) @ (axes.mT @ f[rows])
    return inflated
