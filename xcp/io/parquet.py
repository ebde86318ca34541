"""A Parquet file as a table, read a batch at a time."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from xcp.errors import InputError
from xcp.io.cells import tidy
from xcp.io.excel import as_text
from xcp.io.numbers import MissingMarks, parse_numbers
from xcp.io.options import ReadOptions, option
from xcp.io.roles import Roles
from xcp.io.sources import Source
from xcp.io.table import Batch

_BATCH_CELLS = 2_000_000


class ParquetTable:
    def __init__(self, source: Source) -> None:
        self._source = source
        self.title = source.member
        with self._open() as file:
            self.length: int = file.metadata.num_rows
            if not self.length:
                raise InputError("it holds no rows.")
            fields = file.schema_arrow.names
            self._range = _range_index(file.schema_arrow, self.length)
            first = next(self._columns(file, 40))
        self.names = ["" if name.startswith("__index_level_") else tidy(name) for name in fields]
        if self._range is not None:
            self.names.append("time")
        self.sample = [
            list(row) for row in zip(*(map(as_text, c.to_pylist()) for c in first), strict=True)
        ]

    def batches(self, roles: Roles, options: ReadOptions) -> Iterator[Batch]:
        missing = MissingMarks(options.na_values)
        start = 1
        with self._open() as file:
            for columns in self._columns(file, max(256, _BATCH_CELLS // len(self.names))):
                values = np.column_stack(
                    [self._numbers(columns[c], c, options, missing) for c in roles.values]
                )
                missing.blank_out(values)
                labels = {column: columns[column] for column in roles.time + roles.labels}
                yield Batch(np.arange(start, start + len(values)), labels, values)
                start += len(values)

    @contextmanager
    def _open(self) -> Iterator[pq.ParquetFile]:
        with self._source.open() as stream:
            try:
                # A small buffer, so that one huge row group is not read whole.
                yield pq.ParquetFile(stream, buffer_size=2**14, pre_buffer=False)
            except pa.ArrowException as error:
                raise InputError(f"it is not a readable Parquet table ({error}).") from error

    def _columns(self, file: pq.ParquetFile, size: int) -> Iterator[list[pa.Array]]:
        start = 0
        for batch in file.iter_batches(size, use_threads=False):
            columns = [_plain(column) for column in batch.columns]
            if self._range is not None:
                columns.append(pa.array(self._range[start : start + len(batch)]))
            start += len(batch)
            yield columns

    def _numbers(
        self, column: pa.Array, position: int, options: ReadOptions, missing: MissingMarks
    ) -> np.ndarray:
        if pa.types.is_floating(column.type):
            return column.to_numpy(zero_copy_only=False)
        if pa.types.is_integer(column.type) or pa.types.is_boolean(column.type):
            return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        text = column.cast(pa.string())
        parsed = parse_numbers(text, options.decimal or ".", missing)
        unclear = parsed.unreadable
        if options.decimal is None:
            unclear = unclear | np.array(["," in (cell or "") for cell in text.to_pylist()])
        if unclear.any():
            raise InputError(
                f"{text[int(unclear.argmax())].as_py()[:60]!r} in column {self.names[position]!r} "
                f"is not a plain number. Give {option('decimal')} or {option('na_values')}, "
                f"or pick other {option('columns')}."
            )
        return parsed.values


def _plain(column: pa.Array) -> pa.Array:
    if getattr(column.type, "extension_name", "") == "pandas.period":
        periods = pd.PeriodIndex.from_ordinals(column.storage.to_numpy(), freq=column.type.freq)
        return pa.array(periods.to_timestamp())
    if pa.types.is_dictionary(column.type):
        return column.dictionary_decode()
    return column


def _range_index(schema: pa.Schema, length: int) -> range | None:
    """pandas keeps an index such as the years 1871 to 1970 in the metadata, not in a column."""
    # pandas registers its period type with Arrow only when it first converts one.
    for index in (schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index["start"] != 0:
            labels = range(index["start"], index["stop"], index["step"])
            return labels if len(labels) == length else None
    return None
