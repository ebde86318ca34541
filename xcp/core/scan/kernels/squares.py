"""The diagonal of K."""

import numpy as np
from numpy.typing import NDArray

from xcp.core.jit import kernel
from xcp.core.scan.kernels.lanes import DOUBLES, fill, load, store, total


@kernel
def fill_squares(x: NDArray, f: NDArray, offsets: NDArray, out: NDArray) -> None:
    """Put ``K[k, k] = C_k C_k'`` in `out`, holding one C_k at a time."""
    size, width = x.shape[1], f.shape[1]
    padded = -(-width // DOUBLES) * DOUBLES
    running, row = np.zeros((size, padded)), np.zeros(padded)
    for cut in range(1, len(offsets)):
        for j in range(offsets[cut - 1], offsets[cut]):
            for k in range(width):
                row[k] = f[j, k]
            for i in range(size):
                for k in range(0, padded, DOUBLES):
                    store(running, (i, k), load(running, (i, k)) + x[j, i] * load(row, (k,)))
        for i in range(size):
            for j in range(i + 1):
                product = fill(row, 0.0)
                for k in range(0, padded, DOUBLES):
                    product += load(running, (i, k)) * load(running, (j, k))
                out[cut, i, j] = out[cut, j, i] = total(product)
