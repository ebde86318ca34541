"""Rows of numbers gathered batch by batch, in memory or on disk, and handed back in any order."""

import uuid
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from xcp.io.stores.chunks import panel_chunks


class RowBuffer:
    def __init__(self, scratch: Path | None) -> None:
        self._file = None if scratch is None else scratch / "rows.bin"
        self._batches: list[np.ndarray] = []
        self._dtype = np.dtype(float)
        self.length = 0
        self.filled = np.zeros(1, bool)  # for each column, whether it holds any number

    def append(self, values: np.ndarray) -> None:
        self.length += len(values)
        self.filled = self.filled | ~np.isnan(values).all(axis=0)
        self._dtype = values.dtype
        if self._file is None:
            self._batches.append(values)
        else:
            with self._file.open("ab") as file:
                file.write(values.tobytes())

    def select(self, rows: np.ndarray, columns: np.ndarray) -> Any:
        """A NumPy array, or a Dask array if the rows are on disk."""
        if self._file is None:
            self._batches = [np.concatenate(self._batches)]
            return self._batches[0][np.ix_(rows, columns)]
        spilled = _RowsOnDisk(self._file, self._dtype, len(self.filled), rows, columns)
        return da.from_array(
            spilled,
            chunks=panel_chunks(spilled.shape, self._dtype.itemsize),
            name=f"spilled-{uuid.uuid4().hex}",
            meta=np.empty((0, 0), self._dtype),
            fancy=False,
        )


class _RowsOnDisk:
    """Reads rather than maps the file, so that memory stays flat under any kind of cap."""

    ndim = 2

    def __init__(
        self, file: Path, dtype: np.dtype, width: int, rows: np.ndarray, columns: np.ndarray
    ) -> None:
        self.dtype, self.shape = dtype, (len(rows), len(columns))
        self._file, self._width, self._rows, self._columns = file, width, rows, columns

    def __getitem__(self, key: tuple[slice, slice]) -> np.ndarray:
        rows, columns = self._rows[key[0]], self._columns[key[1]]
        block = np.empty((len(rows), np.size(columns)), self.dtype)
        if block.size:
            left = columns.min()
            span, within = np.empty(columns.max() + 1 - left, self.dtype), columns - left
            with self._file.open("rb") as file:
                for place in np.argsort(rows):
                    file.seek((rows[place] * self._width + left) * self.dtype.itemsize)
                    file.readinto(span.data)
                    block[place] = span[within]
        return block.reshape(len(rows), *np.shape(columns))
