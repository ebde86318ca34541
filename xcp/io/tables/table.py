"""A table of text cells, from a text file or a sheet, read as numbers batch by batch."""

import warnings
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from xcp.errors import InputError
from xcp.io.options import ReadOptions, option
from xcp.io.tables.cells import Row, filled_width
from xcp.io.tables.layout import TableLayout
from xcp.io.tables.numbers import MissingMarks, decimal_evidence, parse_numbers, unclear_mark
from xcp.io.tables.roles import Roles
from xcp.io.tables.text import TextFile

BATCH_CELLS = 200_000


class Batch(NamedTuple):
    lines: np.ndarray  # where each row is, for messages
    labels: dict[int, pa.Array]  # by column: the dates, and any other labels
    values: np.ndarray  # rows × columns of values
    decimal: str | None = None  # the mark of a table of text, which its time labels share


class Table(Protocol):
    """What a panel is assembled from."""

    title: str
    names: list[str]
    sample: list[list[str]]  # the first rows
    length: int

    def batches(self, roles: Roles, options: ReadOptions) -> Iterator[Batch]: ...


class CellTable:
    def __init__(self, rows: Iterable[Row], layout: TableLayout, title: str) -> None:
        self.rows, self.layout, self.title = rows, layout, title
        self.names, self.sample, self.length = layout.names, layout.sample, layout.length

    def batches(self, roles: Roles, options: ReadOptions) -> Iterator[Batch]:
        if isinstance(self.rows, TextFile):
            header = self.layout.header_line
            self.rows.check_names(header, self.layout.spans[-1][1] if roles.labels else header)
        decimal = options.decimal or self._detect_decimal(roles)
        missing = MissingMarks(options.na_values)
        with_sign = np.zeros(len(roles.values), bool)
        without_sign = with_sign.copy()
        for lines, cells in self._cell_batches(dated=bool(roles.time)):
            text = self._take(cells, roles.values)
            parsed = parse_numbers(text, decimal, missing)
            if parsed.unreadable.any():
                index = int(parsed.unreadable.argmax())
                row, column = divmod(index, len(roles.values))
                raise self._not_a_number(text[index].as_py(), lines[row], roles.values[column])
            values = parsed.values.reshape(len(lines), -1)
            missing.blank_out(values)
            percent = parsed.percent.reshape(values.shape)
            with_sign |= percent.any(axis=0)
            without_sign |= (~percent & (np.abs(values) > 0)).any(axis=0)
            if (mixed := with_sign & without_sign).any():
                raise InputError(
                    f"column {self.names[roles.values[mixed.argmax()]]!r} has numbers with a "
                    "percent sign and without, so their scale is unclear. Write them all one way."
                )
            labels = {column: self._take(cells, [column]) for column in roles.time + roles.labels}
            yield Batch(lines, labels, values, decimal)

    def _take(self, cells: pa.Array, columns: list[int]) -> pa.Array:
        starts = np.arange(0, len(cells), len(self.names))
        return cells.take(np.add.outer(starts, np.array(columns, int)).ravel())

    def _cell_batches(self, dated: bool) -> Iterator[tuple[np.ndarray, pa.Array]]:
        lines: list[int] = []
        rows: list[list[str]] = []
        for row in chain(self._body(dated), [None]):
            if row is not None:
                lines.append(row.line)
                rows.append(row.cells if len(row.cells) == len(self.names) else self._padded(row))
            if rows and (row is None or len(rows) * len(self.names) >= BATCH_CELLS):
                yield np.array(lines), pa.array(rows, pa.list_(pa.string())).flatten()
                lines, rows = [], []

    def _body(self, dated: bool) -> Iterator[Row]:
        spans = iter(self.layout.spans)
        first, last = next(spans)
        for row in self.rows:
            if row.line < first:
                continue
            # With no dates, a row of empty cells keeps its place, or later rows would shift.
            if any(map(str.strip, row.cells)) or (not dated and len(row.cells) == len(self.names)):
                yield row
            if row.line >= last:
                first, last = next(spans, (0, 0))
                if not last:
                    return

    def _padded(self, row: Row) -> list[str]:
        width = len(self.names)
        is_text = isinstance(self.rows, TextFile)
        if is_text and (len(row.cells) < width or filled_width(row.cells) > width):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, where the table has {width} columns. "
                "Mend the line: quote any cell that holds the delimiter, and mark gaps as NA."
            )
        if filled_width(row.cells) > width:
            warnings.warn(f"Row {row.line} has cells beside the table: left out.", stacklevel=1)
        return row.cells[:width] + [""] * (width - len(row.cells))

    def _detect_decimal(self, roles: Roles) -> str:
        seen: dict[str, str] = {}
        in_time: dict[str, str] = {}
        for _, cells in self._cell_batches(dated=True):
            seen = decimal_evidence(self._take(cells, roles.values)) | seen
            if "." in seen or "," in seen:
                break
            in_time = decimal_evidence(self._take(cells, roles.time)) | in_time
        seen = seen or in_time
        if "." in seen and "," in seen:
            raise InputError(
                f"it has both {seen['.'].strip()!r} and {seen[','].strip()!r}, so its decimal mark "
                f"is unclear. Write the numbers one way; {option('decimal')} finds the odd ones."
            )
        if "." in seen or "," in seen:
            return "." if "." in seen else ","
        # Semicolons are what a spreadsheet writes where 1.234 is more than a thousand.
        semicolons = isinstance(self.rows, TextFile) and self.rows.delimiter == ";"
        if example := seen.get("?,") or (semicolons and seen.get("?.")):
            raise unclear_mark(example)
        return "."

    def _not_a_number(self, cell: str, line: int, column: int) -> InputError:
        cell = cell.strip()[:60]
        return InputError(
            f"{cell!r} on line {line}, in column {self.names[column] or column + 1!r}, is not a "
            f"number. Mend it; if it marks a missing value, list it in {option('na_values')}; "
            f"or check {option('decimal')}, or pick other {option('columns')}."
        )
