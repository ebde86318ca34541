"""Rows of numbers gathered batch by batch, in memory or on disk, and handed back in any order."""

from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from xcp.io.stores.chunks import panel_chunks


class RowBuffer:
    def __init__(self, scratch: Path | None, expected_rows: int) -> None:
        self._expected_rows = expected_rows
        self._file = None if scratch is None else scratch / "rows.bin"
        self._values = np.empty((0, 0))
        self._dtype = np.dtype(float)
        self.length = 0
        self.filled = np.zeros(1, bool)  # for each column, whether it holds any number

    def append(self, values: np.ndarray) -> None:
        self.length += len(values)
        if not self.filled.all():
            self.filled = self.filled | ~np.isnan(values).all(axis=0)
        self._dtype = values.dtype
        if self._file is None:
            if not len(self._values):
                self._values = np.empty((self._expected_rows, values.shape[1]), values.dtype)
            if self.length > len(self._values):  # in place, which spares a second copy
                self._values.resize((self.length, values.shape[1]), refcheck=False)
            self._values[self.length - len(values) : self.length] = values
        else:
            with self._file.open("ab") as file:
                file.write(values.tobytes())

    def select(self, rows: np.ndarray, columns: np.ndarray) -> Any:
        """A NumPy array, or a Dask array if the rows are on disk."""
        if self._file is None:
            values = self._values[: self.length, _as_slice(columns, len(self.filled))]
            return values[_as_slice(rows, self.length)]
        row_chunks, column_chunks = panel_chunks((len(rows), len(columns)), self._dtype.itemsize)
        return da.blockwise(
            partial(_read_block, self._file, self._dtype, len(self.filled)),
            "ij",
            da.from_array(rows, row_chunks),
            "i",
            da.from_array(columns, column_chunks),
            "j",
            meta=np.empty((0, 0), self._dtype),
        )


def _as_slice(positions: np.ndarray, length: int) -> Any:
    """All positions, forwards or backwards, as a slice, which copies nothing."""
    steps = [step for step in (1, -1) if np.array_equal(positions, np.arange(length)[::step])]
    return slice(None, None, steps[0]) if steps else positions


def _read_block(
    path: Path, dtype: np.dtype, width: int, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Reads rather than maps the file, so that memory stays flat under any kind of cap."""
    block, left = np.empty((len(rows), len(columns)), dtype), columns.min()
    span, within = np.empty(columns.max() + 1 - left, dtype), columns - left
    with path.open("rb") as file:
        for place in np.argsort(rows):
            file.seek((rows[place] * width + left) * dtype.itemsize)
            file.readinto(span.data)
            block[place] = span[within]
    return block
