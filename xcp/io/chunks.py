"""The chunks that a panel is stored in."""

import math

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
    sizes: list[int] = []
    for size in reversed(shape[1:]):
        sizes.insert(0, max(1, min(size, budget)))
        budget //= sizes[0]
    return (rows, *sizes)
