"""A coarse-to-fine search for the largest u'Au.

It reads either the float32 sums C (cut × M × column) of a factor of A, or a float64 table
(cut × cut × M²). The other is empty.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcp.core.jit import kernel, subroutine
from xcp.core.scan.kernels.fans import list_neighbours, weigh
from xcp.core.scan.kernels.lanes import (
    SHORT,
    SINGLES,
    any_above,
    fill,
    load,
    load_short,
    outer_sum,
    store,
    total,
    totals,
)


class Fans(NamedTuple):
    fans: NDArray
    segments: NDArray
    weights: NDArray


class Scratch(NamedTuple):
    scores: NDArray  # the beam, as a heap with its worst score first
    triples: NDArray
    leaders: NDArray  # likewise, the best of one fan
    leading: NDArray
    vectors: NDArray  # one row for each segment of a fan
    layouts: NDArray  # likewise, for a table
    scalars: NDArray  # (q, v) × segment
    block: NDArray
    marks: NDArray
    links: NDArray
    factors: NDArray
    solved: NDArray


@subroutine
def _replace_worst(
    scores: NDArray, triples: NDArray, width: int, score: float, start: int, split: int, end: int
) -> None:
    hole, child = np.uint64(0), np.uint64(1)
    while child < np.uint64(width):
        if child + np.uint64(1) < np.uint64(width):
            child += np.uint64(scores[child + np.uint64(1)] < scores[child])
        if scores[child] >= score:
            break
        scores[hole] = scores[child]
        for k in range(3):
            triples[hole, k] = triples[child, k]
        hole, child = child, np.uint64(2) * child + np.uint64(1)
    scores[hole] = score
    triples[hole, 0], triples[hole, 1], triples[hole, 2] = start, split, end


@subroutine
def _estimate(
    sums: NDArray, low: int, high: int, weights: NDArray, segment: int, out: NDArray, row: int
) -> float:
    """Put a segment's estimate ``w'(C_high - C_low)`` in `out`, and return its squared length."""
    square = fill(sums, 0.0)
    for k in range(0, sums.shape[2], SINGLES):
        value = fill(sums, 0.0)
        for i in range(sums.shape[1]):
            value += weights[segment, i] * (load(sums, (high, i, k)) - load(sums, (low, i, k)))
        store(out, (row, k), value)
        square += value * value
    return total(square)


@subroutine
def _spread(
    table: NDArray,
    low: int,
    high: int,
    weights: NDArray,
    segment: int,
    is_left: bool,
    out: NDArray,
    row: int,
) -> float:
    """Lay a segment's w out as the rows (left) or columns (right) of an M × M; return w'Tw."""
    size, square = weights.shape[1] - 1, 0.0
    for i in range(size):
        inner = 0.0
        for j in range(size):
            entry = np.uint64(i * size + j)
            out[row, entry] = weights[segment, i if is_left else j]
            inner += table[low, high, entry] * weights[segment, j]
        square += weights[segment, i] * inner
    return square


@subroutine
def _add_products(left: object, right: tuple, sums: tuple) -> tuple:
    return (
        sums[0] + left * right[0],
        sums[1] + left * right[1],
        sums[2] + left * right[2],
        sums[3] + left * right[3],
    )


@subroutine
def _dot_block(vectors: NDArray, left: int, right: int) -> object:
    """Twice the products of four left rows with four right rows."""
    zero = fill(vectors, 0.0)
    first = second = third = fourth = (zero, zero, zero, zero)
    for k in range(0, vectors.shape[1], SINGLES):
        rights = (
            load(vectors, (right, k)),
            load(vectors, (right + 1, k)),
            load(vectors, (right + 2, k)),
            load(vectors, (right + 3, k)),
        )
        first = _add_products(load(vectors, (left, k)), rights, first)
        second = _add_products(load(vectors, (left + 1, k)), rights, second)
        third = _add_products(load(vectors, (left + 2, k)), rights, third)
        fourth = _add_products(load(vectors, (left + 3, k)), rights, fourth)
    return 2.0 * totals(first + second + third + fourth)


@subroutine
def _dot(vectors: NDArray, left: int, right: int) -> float:
    """Twice the product of two rows."""
    product = fill(vectors, 0.0)
    for k in range(0, vectors.shape[1], SINGLES):
        product += load(vectors, (left, k)) * load(vectors, (right, k))
    return 2 * total(product)


@subroutine
def _table_cross(table: NDArray, layouts: NDArray, left: int, right: int, triple: tuple) -> float:
    """The cross term of one triple."""
    start, split, end = triple
    product = 0.0 * load_short(layouts, (left,))
    for k in range(0, table.shape[2], SHORT):
        within = load_short(table, (start, split, k)) + load_short(table, (split, end, k))
        between = load_short(table, (start, end, k)) - within
        product += between * load_short(layouts, (left, k)) * load_short(layouts, (right, k))
    return total(product)


@subroutine
def _score_fans(
    sums: NDArray,
    table: NDArray,
    fans: NDArray,
    segments: NDArray,
    weights: NDArray,
    width: int,
    scratch: Scratch,
) -> None:
    """Score every triple of the fans, and keep the best `width` in the beam.

    A fan has a quota. One ill-determined segment gives a high score whatever it is paired with,
    and would otherwise fill the beam with copies of a single peak.
    """
    scores, triples, leaders, leading, vectors, layouts, scalars, block = scratch[:8]
    quota = min(len(leaders), width)
    size, is_table = weights.shape[1] - 1, table.size > 0
    for fan in range(len(fans)):
        first, n_left, n_right = fans[fan, 0], fans[fan, 1], fans[fan, 2]
        split, first_right = segments[first, 1], (n_left + 3) // 4 * 4
        for k in range(n_left + n_right):
            segment = np.uint64(first + k)
            row = np.uint64(k if k < n_left else k - n_left + first_right)
            low, high = np.uint64(segments[segment, 0]), np.uint64(segments[segment, 1])
            if is_table:
                square = _spread(table, low, high, weights, segment, k < n_left, layouts, row)
            else:
                square = _estimate(sums, low, high, weights, segment, vectors, row)
            scalars[0, row], scalars[1, row] = square, weights[segment, size]

        for k in range(quota):
            leaders[k] = scores[0]
        for left in range(0, n_left, 4):
            for right in range(0, n_right, 4):
                row = first_right + right
                rows, columns = min(4, n_left - left), min(4, n_right - right)
                lefts, rights = first + left, first + n_left + right
                if is_table or rows * columns < 4:
                    store(block, (0,), np.nan)
                    for i in range(rows):
                        for j in range(columns):
                            triple = (segments[lefts + i, 0], split, segments[rights + j, 1])
                            block[np.uint64(4 * i + j)] = (
                                _table_cross(table, layouts, left + i, row + j, triple)
                                if is_table
                                else _dot(vectors, left + i, row + j)
                            )
                    cross = load(block, (0,))
                else:
                    cross = _dot_block(vectors, left, row)
                value = outer_sum(scalars, (0, left), (0, row)) - cross
                value /= outer_sum(scalars, (1, left), (1, row))
                if any_above(value, leaders[0]):
                    store(block, (0,), value)
                    for i in range(rows):
                        for j in range(columns):
                            score = block[np.uint64(4 * i + j)]
                            if score > leaders[0]:
                                start, end = segments[lefts + i, 0], segments[rights + j, 1]
                                _replace_worst(leaders, leading, quota, score, start, split, end)
        for k in range(quota):
            if leaders[k] > scores[0]:
                start, end = leading[k, 0], leading[k, 2]
                _replace_worst(scores, triples, width, leaders[k], start, split, end)


@kernel
def search(
    sums: NDArray,
    table: NDArray,
    grams: NDArray,
    thetas: NDArray,
    limits: NDArray,
    strides: NDArray,
    coarse: Fans,
    fine: Fans,
    scratch: Scratch,
    out: NDArray,
) -> None:
    """For each contrast: score the coarse fans, then the beam's neighbours at each stride."""
    scores, triples = scratch.scores, scratch.triples
    for contrast in range(len(thetas)):
        fans, segments, weights = coarse.fans, coarse.segments, coarse.weights[contrast]
        for level in range(len(strides) + 1):
            if level:
                n_fans, n_segments = list_neighbours(
                    *(triples, strides[level - 1], limits, scratch.marks, scratch.links),
                    *(fine.fans, fine.segments),
                )
                fans, segments = fine.fans[:n_fans], fine.segments[:n_segments]
                weights = fine.weights[0]
                weigh(grams, thetas, contrast, segments, scratch.factors, scratch.solved, weights)
            for member in range(len(scores)):
                scores[member], triples[member, 1] = -np.inf, -1
            width = len(scores) if level < len(strides) else 1
            _score_fans(sums, table, fans, segments, weights, width, scratch)
        out[contrast] = scores[0]
