"""Lines that are plainly rows of data, which Arrow can read without a look at each cell."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from xcp.io.tables.numbers import MissingMarks

LEAST_LINES = 20  # for Arrow to be quicker
LEAST_CELLS = 5_000_000  # in a table, for a compiled reader to be worth loading

_DAY = r"\d{4}-\d\d(?:-\d\d)?|\d\d?[/.]\d\d?[/.]\d{4}|\d{4}/\d\d/\d\d"
_CLOCK = r"[T ]\d\d?:\d\d(?::\d\d(?:\.\d{1,9})?)?(?:Z|[-+]\d\d:\d\d)?"
_NUMBER = r" *-?\d+(?:\.\d+)?(?:e[-+]\d+)?"


class PlainLines(NamedTuple):
    """Consecutive lines of ASCII, each a whole row that `holds_values`."""

    first: int
    lines: pa.LargeBinaryArray

    def between(self, start: int, stop: int) -> "PlainLines":
        """From the line with the number `start` up to that with `stop`."""
        start = max(start, self.first)
        return PlainLines(start, self.lines[start - self.first : max(stop, start) - self.first])

    @property
    def stop(self) -> int:
        return self.first + len(self.lines)

    def holds(self, text: bytes) -> bool:
        return text in self.buffer().to_pybytes()

    def buffer(self) -> pa.Buffer:
        _, offsets, data = self.lines.buffers()
        ends = np.frombuffer(offsets, np.int64)[self.lines.offset :]
        return data[int(ends[0]) : int(ends[len(self.lines)])]


def split_lines(text: str) -> pa.LargeBinaryArray:
    """Lines with their ends, as views of one buffer."""
    data = text.encode("utf-8", "surrogateescape")
    inner_ends = np.flatnonzero(np.frombuffer(data, np.uint8)[:-1] == ord("\n")) + 1
    offsets = np.concatenate([[0], inner_ends, [len(data)]], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)


def start_plainly(lines: pa.LargeBinaryArray, delimiter: str) -> np.ndarray:
    """Which lines start with a date, or with two numbers."""
    if delimiter not in ",;|\t":
        return np.zeros(len(lines), bool)
    date, cut = f"(?:{_DAY})(?:{_CLOCK})?", f"[{delimiter}]"
    numbers = rf'(?:{_NUMBER}|"\d+"){cut}+{_NUMBER}(?:{cut}|\n)'
    return np.array(pc.match_substring_regex(lines, f'^(?:{date}{cut}|"{date}"{cut}|{numbers})'))


class PlainReader:
    """Reads what `parse_numbers` would read alike, and leaves anything else to it."""

    def __init__(
        self,
        shape: tuple[int, int],
        values: list[int],
        labels: list[int],
        marks: tuple[str, str],
        missing: MissingMarks,
    ) -> None:
        """`shape` is the table's, and `marks` are the delimiter and the decimal mark."""
        length, width = shape
        self._values, self._labels = values, labels
        types = dict.fromkeys(map(str, values), pa.float64())
        types |= dict.fromkeys(map(str, labels), pa.string())
        words = missing.words.to_pylist()
        words = [*words, *map(str.upper, words), *map(str.title, words), "NaN"]
        self._names = list(map(str, range(width)))
        self._parse = csv.ParseOptions(delimiter=marks[0])
        self._convert = csv.ConvertOptions(
            column_types=types,
            include_columns=list(types),
            null_values=words,
            decimal_point=marks[1],
        )
        self._decimals = None
        if length * width >= LEAST_CELLS and marks[0] != marks[1]:
            from xcp.io.tables.decimals import DecimalReader  # which imports Numba

            self._decimals = DecimalReader(width, values, labels, marks, words)

    def read(self, run: PlainLines) -> tuple[dict[int, pa.Array], np.ndarray] | None:
        """The labels by column and the rows × columns of values; None if a cell is not plain."""
        if {*self._values} & {*self._labels}:
            return None
        text = run.buffer()
        if self._decimals and (read := self._decimals.read(text, len(run.lines))):
            return read
        share = -(-text.size // min(pa.cpu_count(), 4))  # one block for each thread
        block = max(share, 4 * text.size // len(run.lines), 2**16)
        options = csv.ReadOptions(column_names=self._names, block_size=block)
        try:
            table = csv.read_csv(text, options, self._parse, self._convert)
        except pa.ArrowInvalid:
            return None
        if table.num_rows != len(run.lines):
            return None
        labels = {column: table[str(column)].combine_chunks() for column in self._labels}
        if any(pc.any(pc.match_substring(cells, '"')).as_py() for cells in labels.values()):
            return None  # Arrow takes a quote after a space for a letter
        parts = table.select(list(map(str, self._values))).to_batches()
        return labels, np.concatenate([part.to_tensor(null_to_nan=True) for part in parts])
