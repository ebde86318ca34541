"""The chunks that a panel is stored in, and the way from other chunks to those."""

import math
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import dask
import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks, slices_from_chunks

Region = tuple[slice, ...]

CHUNK_BYTES = 2**25
# Up to this many dates, a chunk holds them all, so that a wide panel splits by asset alone.
_SHORT_PANEL = 4096


def panel_chunks(shape: tuple[int, ...], itemsize: int) -> tuple[int, ...]:
    """Chunks of about 32 MiB for an array whose first axis is time.

    A long panel is cut into whole rows, and a wide one into whole series.
    """
    budget = max(1, CHUNK_BYTES // itemsize)
    length, width = max(1, shape[0]), max(1, math.prod(shape[1:]))
    rows = budget // width if width <= _SHORT_PANEL or length > width else _SHORT_PANEL
    rows = max(1, min(length, max(rows, min(256, budget))))
    budget //= rows
    lengths: list[int] = []
    for extent in reversed(shape[1:]):
        lengths.insert(0, max(1, min(extent, budget)))
        budget //= lengths[0]
    return (rows, *lengths)


def rechunked(
    array: np.ndarray | da.Array, chunks: tuple[int, ...], scratch: Path
) -> Iterator[tuple[Region, np.ndarray]]:
    """Yield an array's new chunks, holding one old chunk and one new at a time.

    From whole series to whole rows, Dask's rechunk would hold everything. So old chunks are
    unpacked to disk once, and each new chunk picks its parts from them.
    """
    target = normalize_chunks(chunks, array.shape)
    if isinstance(array, np.ndarray):
        yield from ((region, array[region]) for region in slices_from_chunks(target))
        return
    if array.chunks == target:
        for region, piece in zip(slices_from_chunks(target), array.to_delayed().flat, strict=True):
            yield region, piece.compute(scheduler="synchronous")
        return
    unpacked = scratch / "chunks.bin"
    starts = np.zeros(array.numblocks, np.int64)
    with unpacked.open("wb") as file:

        def unpack(block: np.ndarray, place: tuple[int, ...]) -> None:
            starts[place] = file.tell()
            file.write(np.ascontiguousarray(block, array.dtype).data)

        task = dask.delayed(unpack, name="unpack", pure=False)
        tasks = [task(piece, place) for place, piece in np.ndenumerate(array.to_delayed())]
        dask.compute(tasks, scheduler="synchronous")
    edges = [np.cumsum((0, *lengths)) for lengths in array.chunks]
    for region in slices_from_chunks(target):
        block = np.empty([side.stop - side.start for side in region], array.dtype)
        for overlaps in product(*map(_overlaps, edges, region)):
            place, shape, inside_old, inside_new = zip(*overlaps, strict=True)
            old = np.memmap(unpacked, array.dtype, "r", int(starts[place]), shape)
            block[inside_new] = old[inside_old]
        yield region, block


def _overlaps(edges: np.ndarray, side: slice) -> Iterator[tuple[int, int, slice, slice]]:
    """Along one axis: each old chunk that meets `side`, its length, and the shared part in each."""
    for place in range(edges.searchsorted(side.start, "right") - 1, edges.searchsorted(side.stop)):
        left, right = int(edges[place]), int(edges[place + 1])
        start, stop = max(left, side.start), min(right, side.stop)
        within = slice(start - side.start, stop - side.start)
        yield place, right - left, slice(start - left, stop - left), within
