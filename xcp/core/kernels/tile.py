"""The exact scan of one tile of triples, in float64. docs/method.md has the algebra.

A tile is a block of starts, a block of ends and the splits between them. Starts lie along the
lanes; the table K[a, c] is read once for every `SPLIT_BATCH` splits.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcp.core.jit import kernel, subroutine
from xcp.core.kernels.lanes import DOUBLES, any_above, fill, load, store
from xcp.core.kernels.triple import triple_value
from xcp.core.kernels.weights import factorise, solve_weights

SPLIT_BATCH = 32
END_RUN = 4  # ends whose part of K stays in the first-level cache while a batch of splits reads it


class Side(NamedTuple):
    """A block of cuts e, as the starts or as the ends of a tile, in chunks of `DOUBLES` cuts."""

    first: int
    offsets: NDArray  # for each cut, how many of the block's rows lie before it
    x: NDArray  # the block's rows of the design
    products: NDArray  # f_j · f_i, for every row j and each of the block's rows i
    grams: NDArray  # chunk × M × M × lane: X'X before e
    squares: NDArray  # likewise, K[e, e]
    running: NDArray  # likewise, K[e, b] for the current split b
    sums: NDArray  # M × cut: C_e f_j for the current row j
    terms: NDArray  # contrast × split × chunk × (w, -l, q/2, v/2) × lane


@subroutine
def _advance(side: Side, running: NDArray, x: NDArray, first_row: int, last_row: int) -> None:
    """Add these rows to the running K[e, b]."""
    size = x.shape[1]
    offsets, block, products, sums = side.offsets, side.x, side.products, side.sums
    for j in range(first_row, last_row):
        for i in range(size):
            row, partial = np.uint64(0), 0.0
            for cut in range(len(offsets)):
                while row < np.uint64(offsets[cut]):
                    partial += block[row, i] * products[j, row]
                    row += np.uint64(1)
                sums[i, cut] = partial
        for chunk in range(len(running)):
            for i in range(size):
                column = load(sums, (i, chunk * DOUBLES))
                for k in range(size):
                    store(running, (chunk, i, k), load(running, (chunk, i, k)) + column * x[j, k])


@subroutine
def _tabulate(
    side: Side,
    slot: int,
    split: int,
    lowest: int,
    highest: int,
    grams: NDArray,
    squares: NDArray,
    thetas: NDArray,
    factors: NDArray,
    weights: NDArray,
    counts: NDArray,
) -> None:
    """Fill in the terms of the segments between `split` and the cuts `lowest` to `highest`."""
    size, terms = len(factors), side.terms
    sign = 1.0 if side.first + highest < split else -1.0
    for contrast in range(len(thetas)):
        counts[contrast] = 0
    for chunk in range(lowest // DOUBLES, highest // DOUBLES + 1):
        for i in range(size):
            for j in range(i + 1):
                store(
                    factors, (i, j), sign * (grams[split, i, j] - load(side.grams, (chunk, i, j)))
                )
        factorise(factors)
        for contrast in range(len(thetas)):
            solve_weights(factors, thetas, contrast, weights)
            half_square = fill(weights, 0.0)
            for j in range(size):
                linear = own = fill(weights, 0.0)
                for i in range(size):
                    weight = load(weights, (i,))
                    linear += (
                        0.5 * squares[split, i, j] - load(side.running, (chunk, i, j))
                    ) * weight
                    own += load(side.squares, (chunk, i, j)) * weight
                half_square += (0.5 * own + linear) * load(weights, (j,))
                store(terms, (contrast, slot, chunk, j), load(weights, (j,)))
                store(terms, (contrast, slot, chunk, size + j), linear)
            for lane in range(DOUBLES):
                if not lowest <= chunk * DOUBLES + lane <= highest:
                    weights[size, lane] = np.nan
                counts[contrast] += weights[size, lane] > 0
            store(terms, (contrast, slot, chunk, 2 * size), half_square)
            store(terms, (contrast, slot, chunk, 2 * size + 1), 0.5 * load(weights, (size,)))


@subroutine
def _score(
    corner: NDArray,
    left: NDArray,
    right: NDArray,
    contrast: int,
    base: int,
    bounds: NDArray,
    batch: int,
    scratch: NDArray,
    best: NDArray,
    best_at: NDArray,
    surface: NDArray,
) -> None:
    """Score every triple of a batch of splits, and keep each split's best."""
    n_ends = corner.shape[1]
    for chunk in range(bounds[batch - 1, 0] // DOUBLES + 1):
        for first_end in range(bounds[0, 1] // END_RUN * END_RUN, n_ends, END_RUN):
            group = first_end // DOUBLES
            for slot in range(batch):
                if chunk * DOUBLES > bounds[slot, 0]:
                    continue
                split = base + slot
                record = best[contrast, split]
                for end in range(max(first_end, bounds[slot, 1]), min(first_end + END_RUN, n_ends)):
                    at = (slot, group, 0, end - group * DOUBLES)
                    value = triple_value(corner, (chunk, end), left, (slot, chunk), right, at)
                    if surface.size:
                        store(surface, (contrast, split, end, chunk * DOUBLES), value)
                    elif any_above(value, record):
                        store(scratch, (0,), value)
                        for lane in range(DOUBLES):
                            if scratch[0, lane] > record:
                                record = best[contrast, split] = scratch[0, lane]
                                best_at[contrast, split, 0] = chunk * DOUBLES + lane
                                best_at[contrast, split, 1] = end


@kernel
def fill_corner(starts: Side, running: NDArray, x: NDArray, rows: NDArray, out: NDArray) -> None:
    """Fill `out` with K[a, c], from `running` = K[a, first end] and the row of each end."""
    size = x.shape[1]
    for end in range(len(rows)):
        if end:
            _advance(starts, running, x, rows[end - 1], rows[end])
        for chunk in range(len(running)):
            for i in range(size):
                for j in range(size):
                    store(out, (chunk, end, i, j), load(running, (chunk, i, j)))


@kernel
def scan_splits(
    starts: Side,
    ends: Side,
    corner: NDArray,
    x: NDArray,
    offsets: NDArray,
    grams: NDArray,
    squares: NDArray,
    thetas: NDArray,
    first_split: int,
    bounds: NDArray,
    factors: NDArray,
    weights: NDArray,
    counts: NDArray,
    best: NDArray,
    best_at: NDArray,
    surface: NDArray,
) -> None:
    """Find each split's largest u'Au, or, given a `surface` to fill, every u'Au.

    `bounds` holds each split's last start and first end, counted within their blocks. `counts`
    (split × side × contrast) receives the number of segments in which θ is estimable.
    """
    shared = (grams, squares, thetas, factors, weights)
    for base in range(0, len(bounds), SPLIT_BATCH):
        batch = min(SPLIT_BATCH, len(bounds) - base)
        for slot in range(batch):
            at = base + slot
            split = first_split + at
            for which, side in enumerate((starts, ends)):
                lowest = bounds[at, 1] if which else 0
                highest = len(side.offsets) - 1 if which else bounds[at, 0]
                _tabulate(side, slot, split, lowest, highest, *shared, counts[at, which])
                _advance(side, side.running, x, offsets[split], offsets[split + 1])
        for contrast in range(len(thetas)):
            left, right = starts.terms[contrast], ends.terms[contrast]
            outputs = (weights, best, best_at, surface)
            _score(corner, left, right, contrast, base, bounds[base:], batch, *outputs)
