"""The exact scan of one tile of triples. docs/method.md has the algebra.

A tile is a block of starts, a block of ends and the splits between them. Starts lie along the
lanes; the table K[a, c] is read once for every `SPLIT_BATCH` splits.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcp.core.jit import kernel, subroutine
from xcp.core.scan.kernels.lanes import DOUBLES, SHORT, fill, load, load_short, running_sums, store
from xcp.core.scan.kernels.screening import bound_runs, fill_surface, find_best, round_up
from xcp.core.scan.kernels.weights import factorise, solve_weights

SPLIT_BATCH = 32


class Side(NamedTuple):
    """A block of cuts e, as the starts or as the ends of a tile, in chunks of `DOUBLES` cuts."""

    first: int
    offsets: NDArray  # for each cut, how many of the block's rows lie before it
    columns: NDArray  # the block's rows of the design, transposed
    products: NDArray  # f_j · f_i, for every row j and each of the block's rows i
    grams: NDArray  # chunk × M × M × lane: X'X before e
    squares: NDArray  # likewise, K[e, e]
    running: NDArray  # likewise, K[e, b] for the current split b
    by_row: NDArray  # M × row: C f_j, up to and with each of the block's rows, for the current j
    sums: NDArray  # M × cut: likewise, C_e f_j
    terms: NDArray  # contrast × split × chunk × (w, -l, q/2, v/2) × lane
    rough: NDArray  # likewise, from `round_up`


@subroutine
def _advance(side: Side, running: NDArray, x: NDArray, first_row: int, last_row: int) -> None:
    """Add these rows to the running K[e, b]."""
    size = x.shape[1]
    offsets, columns, products = side.offsets, side.columns, side.products
    by_row, sums, last = side.by_row, side.sums, len(side.offsets) - 1
    for j in range(first_row, last_row):
        for i in range(size):
            before = 0.0
            for row in range(0, offsets[last], SHORT):
                steps = load_short(columns, (i, row)) * load_short(products, (j, row))
                partial, whole = running_sums(steps)
                store(by_row, (i, row), partial + before)
                before += whole
        for i in range(size):
            for cut in range(last + 1):
                sums[i, cut] = by_row[i, np.uint64(offsets[cut] - 1)]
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
    largest_k: float,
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
            round_up(terms[contrast, slot, chunk], largest_k, side.rough[contrast, slot, chunk])


@kernel
def fill_corner(
    starts: Side, running: NDArray, x: NDArray, rows: NDArray, out: NDArray, rough: NDArray
) -> None:
    """Fill `out` and `rough` with K[a, c], from `running` = K[a, first end] and the ends' rows."""
    size = x.shape[1]
    for end in range(len(rows)):
        if end:
            _advance(starts, running, x, rows[end - 1], rows[end])
        for chunk in range(len(running)):
            for i in range(size):
                for j in range(size):
                    entry = load(running, (chunk, i, j))
                    store(out, (chunk, end, i, j), entry)
                    store(rough, (chunk, end, i, j), entry)


@kernel
def scan_splits(
    starts: Side,
    ends: Side,
    corner: NDArray,
    rough_corner: NDArray,
    x: NDArray,
    offsets: NDArray,
    grams: NDArray,
    squares: NDArray,
    largest_k: float,
    thetas: NDArray,
    first_split: int,
    bounds: NDArray,
    factors: NDArray,
    weights: NDArray,
    ceilings: NDArray,
    counts: NDArray,
    best: NDArray,
    best_at: NDArray,
    surface: NDArray,
) -> None:
    """Find each split's largest u'Au, or, given a `surface` to fill, every u'Au.

    `bounds` holds each split's last start and first end, counted within their blocks. `counts`
    (split × side × contrast) receives the number of segments in which θ is estimable.
    """
    shared = (grams, squares, largest_k, thetas, factors, weights)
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
            exact = (corner, starts.terms[contrast], ends.terms[contrast])
            limits = bounds[base : base + batch]
            if surface.size:
                fill_surface(*exact, limits, surface[contrast, base:])
            else:
                bound_runs(
                    rough_corner, starts.rough[contrast], ends.rough[contrast], limits, ceilings
                )
                find_best(
                    *exact,
                    limits,
                    ceilings,
                    weights,
                    best[contrast, base:],
                    best_at[contrast, base:],
                )
