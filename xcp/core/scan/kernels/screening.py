"""The best triple at each of a batch of splits: bounded in float32, and then found in float64.

A run is one chunk of starts with `END_RUN` ends. Its ceiling is at least its largest float64 value,
so passing over the runs whose ceiling is below the record loses nothing.

`bounds` holds each split's last start and first end.
"""

import numpy as np
from numpy.typing import NDArray

from xcp.core.jit import subroutine
from xcp.core.scan.kernels.lanes import DOUBLES, any_above, load, store, where_above
from xcp.core.scan.kernels.triple import largest_value, triple_value

END_RUN = 8  # ends whose part of K stays in the first-level cache while a batch of splits reads it
ROUNDING = float(np.finfo(np.float32).eps)  # twice the error of one operation
UNDERFLOW = 1e-30


@subroutine
def round_up(terms: NDArray, largest_k: float, rough: NDArray) -> None:
    """Copy a chunk's terms to float32, with q raised by this segment's share of all rounding.

    No term of a triple's value passes through more than 3M + 12 roundings. With κ = `largest_k` at
    least the norm of any K[a, c], the terms' sizes add up to at most ``|q| + κ|w|² + |l|²/2κ`` for
    each of the two segments.
    """
    size, largest = len(terms) // 2 - 1, largest_k + UNDERFLOW
    square = load(terms, (2 * size,))
    sizes = where_above(square, 0.0, square, 0.0 - square)
    for i in range(size):
        weight, linear = load(terms, (i,)), load(terms, (size + i,))
        sizes += largest * weight * weight + 0.5 / largest * linear * linear
        store(rough, (i,), weight)
        store(rough, (size + i,), linear)
    store(rough, (2 * size,), square + (3 * size + 12) * ROUNDING * sizes + UNDERFLOW)
    store(rough, (2 * size + 1,), load(terms, (2 * size + 1,)))


@subroutine
def _ends_of(run: int, first_end: int, n_ends: int) -> tuple[int, int]:
    return max(run * END_RUN, first_end), min((run + 1) * END_RUN, n_ends)


@subroutine
def _end_at(slot: int, end: int) -> tuple[int, int, int, int]:
    return slot, end // DOUBLES, 0, end % DOUBLES


@subroutine
def bound_runs(
    corner: NDArray, left: NDArray, right: NDArray, bounds: NDArray, ceilings: NDArray
) -> None:
    """Fill `ceilings` (split × chunk × run) from the float32 tables."""
    for chunk in range(ceilings.shape[1]):
        for run in range(ceilings.shape[2]):
            for slot in range(len(bounds)):
                first, stop = _ends_of(run, bounds[slot, 1], corner.shape[1])
                if first < stop and chunk * DOUBLES <= bounds[slot, 0]:
                    ceilings[slot, chunk, run] = largest_value(
                        corner,
                        (chunk, first),
                        left,
                        (slot, chunk),
                        right,
                        _end_at(slot, first),
                        stop - first,
                    )
                else:
                    ceilings[slot, chunk, run] = -np.inf


@subroutine
def _values(
    corner: NDArray, left: NDArray, right: NDArray, slot: int, chunk: int, end: int
) -> object:
    return triple_value(corner, (chunk, end), left, (slot, chunk), right, _end_at(slot, end))


@subroutine
def find_best(
    corner: NDArray,
    left: NDArray,
    right: NDArray,
    bounds: NDArray,
    ceilings: NDArray,
    scratch: NDArray,
    best: NDArray,
    best_at: NDArray,
) -> None:
    """Score the run with the highest ceiling, and then every run that might still beat it."""
    n_chunks, n_runs = ceilings.shape[1:]
    for slot in range(len(bounds)):
        highest = -np.inf
        for chunk in range(n_chunks):
            for run in range(n_runs):
                highest = max(highest, ceilings[slot, chunk, run])
        for floor in highest, -np.inf:
            for chunk in range(n_chunks):
                for run in range(n_runs):
                    ceiling = ceilings[slot, chunk, run]
                    if ceiling < floor or ceiling <= best[slot]:
                        continue
                    ceilings[slot, chunk, run] = -np.inf
                    first, stop = _ends_of(run, bounds[slot, 1], corner.shape[1])
                    for end in range(first, stop):
                        values = _values(corner, left, right, slot, chunk, end)
                        if any_above(values, best[slot]):
                            store(scratch, (0,), values)
                            for lane in range(DOUBLES):
                                if scratch[0, lane] > best[slot]:
                                    best[slot] = scratch[0, lane]
                                    best_at[slot, 0], best_at[slot, 1] = chunk * DOUBLES + lane, end


@subroutine
def fill_surface(
    corner: NDArray, left: NDArray, right: NDArray, bounds: NDArray, surface: NDArray
) -> None:
    """Put every value in `surface` (split × end × start), with no screening."""
    for slot in range(len(bounds)):
        for chunk in range(bounds[slot, 0] // DOUBLES + 1):
            for end in range(bounds[slot, 1], corner.shape[1]):
                values = _values(corner, left, right, slot, chunk, end)
                store(surface, (slot, end, chunk * DOUBLES), values)
