"""A table of text cells, from a text file or a sheet, read as numbers batch by batch."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple, Protocol, cast

import numpy as np
import pyarrow as pa

from xcp.core.names import listing
from xcp.errors import InputError
from xcp.io.options import ReadOptions, option
from xcp.io.tables.cells import Row, filled_width
from xcp.io.tables.layout import TableLayout
from xcp.io.tables.numbers import MissingMarks, decimal_evidence, parse_numbers, unclear_mark
from xcp.io.tables.plain import PlainLines, PlainReader
from xcp.io.tables.roles import Roles
from xcp.io.tables.text import RUN_LINES, TextFile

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
        for batch, percent in self._parsed(roles, decimal, missing):
            missing.blank_out(batch.values)
            with_sign |= percent.any(axis=0)
            if not without_sign.all():
                without_sign |= (~percent & (np.abs(batch.values) > 0)).any(axis=0)
            if (mixed := with_sign & without_sign).any():
                raise InputError(
                    f"column {self.names[roles.values[mixed.argmax()]]!r} has numbers with a "
                    "percent sign and without, so their scale is unclear. Write them all one way."
                )
            yield batch
        if skipped := self.layout.skipped:
            warnings.warn(
                f"Skipped line(s) {listing(map(str, skipped), len(skipped))}, whose numbers were "
                "taken for codes or notes, and not for data.",
                stacklevel=1,
            )

    def _parsed(
        self, roles: Roles, decimal: str, missing: MissingMarks
    ) -> Iterator[tuple[Batch, np.ndarray]]:
        """Each batch, and which of its cells have a percent sign."""
        labelled, delimiter = roles.time + roles.labels, getattr(self.rows, "delimiter", ",")
        shape = self.length, len(self.names)
        reader = PlainReader(shape, roles.values, labelled, (delimiter, decimal), missing)
        for lines, cells in self._cell_batches(bool(roles.time), reader.read):
            if isinstance(cells, tuple):
                labels, values = cells
                yield Batch(lines, labels, values, decimal), np.zeros((1, len(roles.values)), bool)
                continue
            text = self._take(cells, roles.values)
            parsed = parse_numbers(text, decimal, missing)
            if parsed.unreadable.any():
                index = int(parsed.unreadable.argmax())
                row, column = divmod(index, len(roles.values))
                raise self._not_a_number(text[index].as_py(), lines[row], roles.values[column])
            values = parsed.values.reshape(len(lines), -1)
            labels = {column: self._take(cells, [column]) for column in labelled}
            yield Batch(lines, labels, values, decimal), parsed.percent.reshape(values.shape)

    def _take(self, cells: pa.Array, columns: list[int]) -> pa.Array:
        starts = np.arange(0, len(cells), len(self.names))
        return cells.take(np.add.outer(starts, np.array(columns, int)).ravel())

    def _cell_batches(
        self, dated: bool, shortcut: Callable[[PlainLines], Any]
    ) -> Iterator[tuple[np.ndarray, Any]]:
        """Line numbers and their cells, row by row; or what `shortcut` makes of plain lines."""
        lines: list[int] = []
        rows: list[list[str]] = []

        def gathered() -> Iterator[tuple[np.ndarray, pa.Array]]:
            if rows:
                yield np.array(lines), pa.array(rows, pa.list_(pa.string())).flatten()
            del lines[:], rows[:]

        for piece in self._body():
            split: Iterable[Row]
            if isinstance(piece, Row):
                split = [piece]
            elif (read := shortcut(piece)) is not None:
                yield from gathered()
                yield np.arange(piece.first, piece.stop), read
                continue
            else:
                split = cast(TextFile, self.rows).rows_of(piece)
            for row in split:
                # With no dates, a row of empty cells keeps its place, or later rows would shift.
                is_whole = len(row.cells) == len(self.names)
                if any(map(str.strip, row.cells)) or (not dated and is_whole):
                    lines.append(row.line)
                    rows.append(row.cells if is_whole else self._padded(row))
                if len(rows) * len(self.names) >= BATCH_CELLS:
                    yield from gathered()
        yield from gathered()

    def _body(self) -> Iterator[Row | PlainLines]:
        spans = iter(self.layout.spans)
        first, last = next(spans)
        most = max(BATCH_CELLS // len(self.names), RUN_LINES)
        for piece in self.rows.pieces() if isinstance(self.rows, TextFile) else self.rows:
            end = piece.line if isinstance(piece, Row) else piece.stop - 1
            if end < first:
                continue
            if isinstance(piece, Row):
                yield piece
            else:  # a block of short cells is several times as large once it is floats
                for start in range(max(first, piece.first), min(last, end) + 1, most):
                    yield piece.between(start, min(start + most, last + 1))
            if end >= last:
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
        for _, cells in self._cell_batches(True, partial(self._telling_cells, roles)):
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

    def _telling_cells(self, roles: Roles, run: PlainLines) -> pa.Array | None:
        """The first cells of a run, if the others can tell no more about the decimal mark."""
        text = cast(TextFile, self.rows)
        rows = [row.cells for row in text.rows_of(run.between(0, run.first + 3))]
        has_commas = run.holds(b'"' if text.delimiter == "," else b",")
        if has_commas or {len(cells) for cells in rows} != {len(self.names)}:
            return None
        cells = pa.array(rows, pa.list_(pa.string())).flatten()
        is_settled = "." in decimal_evidence(self._take(cells, roles.values))
        return cells if is_settled or not run.holds(b".") else None

    def _not_a_number(self, cell: str, line: int, column: int) -> InputError:
        cell = cell.strip()[:60]
        return InputError(
            f"{cell!r} on line {line}, in column {self.names[column] or column + 1!r}, is not a "
            f"number. Mend it; if it marks a missing value, list it in {option('na_values')}; "
            f"or check {option('decimal')}, or pick other {option('columns')}."
        )
