"""Lists of triples for the search, as fans: one split, with some starts and some ends.

A row of `fans` is (first segment, number of left segments, number of right segments), and a row of
`segments` is a pair of cuts.
"""

import numpy as np
from numpy.typing import NDArray

from xcp.core.jit import kernel, subroutine
from xcp.core.scan.kernels.lanes import DOUBLES
from xcp.core.scan.kernels.weights import factorise, solve_weights


@subroutine
def weigh(
    grams: NDArray,
    thetas: NDArray,
    contrast: int,
    segments: NDArray,
    factors: NDArray,
    solved: NDArray,
    out: NDArray,
) -> None:
    """Put each segment's w, then its v, in a row of `out`."""
    size = len(factors)
    for base in range(0, len(segments), DOUBLES):
        count = min(DOUBLES, len(segments) - base)
        for lane in range(DOUBLES):
            segment = np.uint64(base + min(lane, count - 1))
            low, high = np.uint64(segments[segment, 0]), np.uint64(segments[segment, 1])
            for i in range(size):
                for j in range(i + 1):
                    factors[i, j, lane] = grams[high, i, j] - grams[low, i, j]
        factorise(factors)
        solve_weights(factors, thetas, contrast, solved)
        for i in range(size + 1):
            for lane in range(count):
                out[np.uint64(base + lane), i] = solved[i, lane]


@kernel
def weigh_all(
    grams: NDArray,
    thetas: NDArray,
    segments: NDArray,
    factors: NDArray,
    solved: NDArray,
    out: NDArray,
) -> None:
    for contrast in range(len(thetas)):
        weigh(grams, thetas, contrast, segments, factors, solved, out[contrast])


@subroutine
def list_neighbours(
    beam: NDArray,
    stride: int,
    limits: NDArray,
    marks: NDArray,
    links: NDArray,
    fans: NDArray,
    segments: NDArray,
) -> tuple[int, int]:
    """Cover the triples within `stride` of the beam's with fans; count the fans and the segments.

    Neighbours that share a split share a fan, so no triple is listed twice. `limits` holds, for
    each cut, the nearest split, its last start, its first end, and the last end.
    """
    last_cut = len(limits) - 1
    for cut in range(len(limits)):
        marks[cut, 0] = marks[cut, 1] = -1
    # Chain together the members of the beam that are next to each split.
    for link in range(len(links)):
        member = link // 3
        if beam[member, 1] >= 0:
            split = limits[min(max(beam[member, 1] + (link % 3 - 1) * stride, 0), last_cut), 0]
            links[link], marks[split, 0] = marks[split, 0], link

    n_fans = n_segments = 0
    for split in range(len(limits)):
        if marks[split, 0] < 0:
            continue
        fans[n_fans, 0] = n_segments
        for side in range(2):
            lowest = limits[split, 2] if side else 0
            highest = limits[split, 3] if side else limits[split, 1]
            before, link = n_segments, marks[split, 0]
            while link >= 0:
                for shift in range(-1, 2):
                    cut = min(max(beam[link // 3, 2 * side] + shift * stride, lowest), highest)
                    segments[n_segments, side] = cut
                    segments[n_segments, 1 - side] = split
                    n_segments += marks[cut, 1] != split
                    marks[cut, 1] = split
                link = links[link]
            fans[n_fans, 1 + side] = n_segments - before
        n_fans += 1
    return n_fans, n_segments
