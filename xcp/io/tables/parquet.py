"""A Parquet file, or a folder of its parts, as a table that is read a batch at a time."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from xcp.errors import InputError
from xcp.io.options import ReadOptions, option, some
from xcp.io.sources import InputFile
from xcp.io.tables.cells import tidy
from xcp.io.tables.excel import as_text
from xcp.io.tables.numbers import MissingMarks, parse_numbers
from xcp.io.tables.roles import Roles
from xcp.io.tables.table import Batch

_BATCH_CELLS = 2_000_000


class ParquetTable:
    def __init__(self, parts: list[InputFile]) -> None:
        # pandas tells Arrow about its periods only once it has converted some.
        pa.array(pd.array([], "period[M]"))
        self._parts, self.title, self.length = parts, parts[0].member, 0
        self._types: list[list[pa.DataType]] = []  # for each part, of each column
        for part in parts:
            with _open(part) as file:
                empty = (pa.nulls(0, field.type) for field in file.schema_arrow)
                self._types.append([_plain(column).type for column in empty])
                self.length += file.metadata.num_rows
                if part is parts[0]:
                    schema = file.schema_arrow
                elif file.schema_arrow.names != schema.names:
                    raise InputError(f"its part {part.path} has other columns than the first.")
        if not self.length or not schema.names:
            raise InputError("it holds no rows.")
        self._range: range | None = None
        self._put_index_first(schema)
        first = [column.to_pylist() for column in next(self._columns(40))]
        self.sample = [list(map(as_text, row)) for row in zip(*first, strict=True)]

    def _put_index_first(self, schema: pa.Schema) -> None:
        """pandas stores its index last, or only in the metadata if it is a range, such as years."""
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        self._order = sorted(range(len(schema)), key=lambda c: schema.field(c).name not in index)
        self.names = [tidy(schema.field(column).name) for column in self._order]
        if len(index) == 1 and isinstance(index[0], dict) and len(self._parts) == 1:
            labels = range(index[0]["start"], index[0]["stop"], index[0]["step"])
            if len(labels) == self.length and labels.start != 0:
                self._range = labels
                self.names.insert(0, str(index[0]["name"] or "__index_level_0__"))

    def batches(self, roles: Roles, options: ReadOptions) -> Iterator[Batch]:
        missing = MissingMarks(options.na_values)
        # Parts may differ in their types, and every batch must have the same.
        widths = {kind for column in roles.values for kind in self._types_of(column)}
        dtype = np.float32 if widths <= {pa.float16(), pa.float32()} else np.float64
        label_types = {column: self._common_type(column) for column in roles.time + roles.labels}
        start = 1
        for columns in self._columns(max(256, _BATCH_CELLS // len(self.names))):
            series = [_numbers(columns[c], self.names[c], options, missing) for c in roles.values]
            for values in series:
                missing.blank_out(values)
            labels = {column: columns[column].cast(kind) for column, kind in label_types.items()}
            stop = start + len(series[0])
            yield Batch(np.arange(start, stop), labels, np.stack(series, axis=1, dtype=dtype))
            start = stop

    def _types_of(self, column: int) -> set[pa.DataType]:
        stored = column - (self._range is not None)
        return {pa.int64() if stored < 0 else types[self._order[stored]] for types in self._types}

    def _common_type(self, column: int) -> pa.DataType:
        kinds = self._types_of(column)
        if len(kinds) > 1:  # a day is its midnight
            kinds = {pa.timestamp("s") if pa.types.is_date(kind) else kind for kind in kinds}
        try:
            schemas = [pa.schema([("column", kind)]) for kind in kinds]
            return pa.unify_schemas(schemas, promote_options="permissive").types[0]
        except pa.ArrowException:
            raise InputError(
                f"its parts hold the column {self.names[column]!r} as different types: "
                f"{some(sorted(map(str, kinds)))}. Write them all with one."
            ) from None

    def _columns(self, batch_rows: int) -> Iterator[list[pa.Array]]:
        start = 0
        for part in self._parts:
            with _open(part) as file:
                for batch in file.iter_batches(batch_rows, use_threads=False):
                    columns = [_plain(batch.column(column)) for column in self._order]
                    if self._range is not None:
                        columns.insert(0, pa.array(self._range[start : start + len(batch)]))
                    start += len(batch)
                    yield columns


@contextmanager
def _open(source: InputFile) -> Iterator[pq.ParquetFile]:
    with source.open() as stream:
        try:
            # A small buffer, so that one huge row group is not read whole.
            yield pq.ParquetFile(stream, buffer_size=2**14, pre_buffer=False)
        except pa.ArrowException as error:
            raise InputError(f"it is not a readable Parquet table ({error}).") from error


def _plain(column: pa.Array) -> pa.Array:
    if getattr(column.type, "extension_name", "") == "pandas.period":
        periods = pd.PeriodIndex.from_ordinals(column.storage.to_numpy(), freq=column.type.freq)
        return pa.array(periods.to_timestamp())
    if pa.types.is_dictionary(column.type):
        return column.dictionary_decode()
    kind = column.type
    if pa.types.is_nested(kind) or "binary" in str(kind) or isinstance(kind, pa.BaseExtensionType):
        return pa.array(map(as_text, column.to_pylist()), pa.string())
    return column


def _numbers(
    column: pa.Array, name: str, options: ReadOptions, missing: MissingMarks
) -> np.ndarray:
    if pa.types.is_integer(column.type) or pa.types.is_boolean(column.type):
        column = column.cast(pa.float64(), safe=False)
    if pa.types.is_floating(column.type):
        return column.to_numpy(zero_copy_only=False, writable=True)
    text = column.cast(pa.string()).fill_null("")
    parsed = parse_numbers(text, options.decimal or ".", missing)
    unclear = parsed.unreadable
    if options.decimal is None:
        unclear = unclear | pc.match_substring(text, ",").to_numpy(zero_copy_only=False)
    if unclear.any():
        raise InputError(
            f"{text[int(unclear.argmax())].as_py()[:60]!r} in column {name!r} is not a plain "
            f"number. Give {option('decimal')} or {option('na_values')}, or pick other "
            f"{option('columns')}."
        )
    return parsed.values
