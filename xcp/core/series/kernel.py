"""Each series' scores under many patterns of signs, with the draws in the vector lanes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcp.core.jit import kernel

LANES = 128
THRESHOLDS = (4.0, 9.0)  # of a squared score


class Weights(NamedTuple):
    """In float32. Each leads with the series, or with 1 if that serves them all."""

    roots: NDArray  # K × K, which make the design orthonormal
    spanned: NDArray  # cut × free × K: the free regressors' products with that design
    segment: NDArray  # contrast × segment × free: from a segment's x'y to its estimate
    scale: NDArray  # contrast × triple: 1 over the shift's standard error; 0 with no score
    information: NDArray  # contrast × triple
    freedom: NDArray


@kernel
def add_draws(
    values: NDArray,
    design: NDArray,
    weights: Weights,
    offsets: NDArray,
    segments: NDArray,
    pairs: NDArray,
    squares: NDArray,
    signs: NDArray,
    totals: NDArray,
    largest: NDArray,
) -> None:
    """Add to `totals` (level × contrast × triple × lane), and raise `largest` (contrast × lane).

    `values` is series × row, with these sums of `squares`, and `signs` is row × lane.
    """
    size, n_free, lanes = design.shape[1], weights.spanned.shape[2], signs.shape[1]
    raw, fitted = np.empty((size, lanes), np.float32), np.empty((size, lanes), np.float32)
    sums = np.empty((len(offsets), n_free, lanes), np.float32)
    estimates, unit = np.empty((len(segments), lanes), np.float32), np.empty(lanes, np.float32)
    zero, low, high = np.float32(0), np.float32(THRESHOLDS[0]), np.float32(THRESHOLDS[1])
    is_sparse = len(totals) > 1
    for series in range(len(values)):
        j = series % len(weights.roots)
        raw.fill(0)
        for cut in range(len(offsets)):
            for t in range(offsets[max(cut - 1, 0)], offsets[cut]):
                for k in range(size if values[series, t] else 0):
                    w = values[series, t] * design[t, k]
                    for d in range(lanes):
                        raw[k, d] += w * signs[t, d]
            for m in range(n_free):
                for d in range(lanes):
                    sums[cut, m, d] = raw[m, d]

        fitted.fill(0)
        unit.fill(squares[series])
        for k in range(size):
            for i in range(k + 1):
                w = weights.roots[j, k, i]
                for d in range(lanes):
                    fitted[k, d] += w * raw[i, d]
            for d in range(lanes):
                unit[d] -= fitted[k, d] * fitted[k, d]
            for cut in range(len(offsets)):
                for m in range(n_free):
                    w = weights.spanned[j, cut, m, k]
                    for d in range(lanes):
                        sums[cut, m, d] -= w * fitted[k, d]
        for d in range(lanes):
            unit[d] = np.sqrt(weights.freedom[j] / max(unit[d], np.float32(1e-4)))
        for cut in range(len(offsets)):
            for m in range(n_free):
                for d in range(lanes):
                    sums[cut, m, d] *= unit[d]

        for c in range(len(largest)):
            estimates.fill(0)
            for g in range(len(segments)):
                first, last = segments[g, 0], segments[g, 1]
                for m in range(n_free):
                    w = weights.segment[j, c, g, m]
                    for d in range(lanes):
                        estimates[g, d] += w * (sums[last, m, d] - sums[first, m, d])
            for i in range(len(pairs)):
                w, share = weights.scale[j, c, i], weights.information[j, c, i]
                old, new, top = estimates[pairs[i, 0]], estimates[pairs[i, 1]], largest[c]
                dense, some, few = totals[0, c, i], totals[int(is_sparse), c, i], totals[-1, c, i]
                if w and not is_sparse:
                    for d in range(lanes):
                        dense[d] += share * ((new[d] - old[d]) * w) ** 2
                elif w:
                    for d in range(lanes):
                        z = ((new[d] - old[d]) * w) ** 2
                        dense[d] += share * z
                        some[d] += z - low if z > low else zero
                        few[d] += z - high if z > high else zero
                        top[d] = z if z > top[d] else top[d]
