"""Delimited and fixed-width text as rows of cells: its encoding, its lines and its delimiter."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xcp.errors import InputError
from xcp.io.options import ReadOptions, option
from xcp.io.sources import InputFile
from xcp.io.tables.blocks import KEPT_ROWS, TAIL_ROWS
from xcp.io.tables.cells import Row, holds_values, kind_of
from xcp.io.tables.plain import LEAST_LINES, PlainLines, split_lines, start_plainly

MAX_LINE_CHARACTERS = 2**25
RUN_CHARACTERS = 2**20  # read at a time
RUN_LINES = 200
_QUOTED_LINES = 20  # the most that one cell may run on for

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# From the bytes that are not UTF-8, which decoding leaves as surrogates, to Windows-1252.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
# Western text has its accents in ones and twos; other scripts come in runs, or use these bytes.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{2}[\udc80-\udcff]|(?<![a-zA-Z])[\udcb1-\udcff]{2}(?![a-zA-Z])"
    r"|[\udc81-\udc83\udc88\udc8d\udc8f\udc90\udc9d]"
)
# In order of precedence: a comma is also a decimal mark, and a space also pads.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_SPACED_CELL = re.compile(
    r'"([^"]*)"'
    r"|(\d+[-/.]\d+[-/.]\d+ \d+:\S+"  # a date with its time of day
    r"|-?\d+\.\d+(?=-\d+\.)"  # fixed-width numbers that run together
    r"|\S+)"
)
_ONE_NUMBER = re.compile(
    r"\s*[-+]?(\d+(,\d+)?|\d{1,3}(,\d{3})*\.\d+|\d{1,3}(\.\d{3})+,\d+|\d{1,3}(,\d{3})+)%?\s*"
)
_SAMPLE_LINES = 50
_SAMPLE_CHARACTERS = 2000


class TextFile:
    """Rows of a text file, read afresh on each iteration."""

    def __init__(self, source: InputFile, options: ReadOptions) -> None:
        self._source = source
        self._options = options
        self._encoding = options.encoding or _detect_encoding(source)
        self._foreign_lines: set[int] = set()
        self.delimiter = options.delimiter or self._detect_delimiter()

    def __iter__(self) -> Iterator[Row]:
        """The rows that a survey needs: of plain lines, only those near the ends."""
        run = None  # the last piece, if it was a run
        head_stop = unseen = 0
        for piece in chain(self.pieces(), [None]):
            if isinstance(piece, PlainLines):
                head_stop = piece.first + KEPT_ROWS if run is None else head_stop
                unseen, run = min(head_stop, piece.stop), piece
                yield from self.rows_of(piece.between(0, head_stop))
                continue
            if run is not None:
                for row in self.rows_of(run.between(max(unseen, run.stop - TAIL_ROWS), run.stop)):
                    yield row._replace(follows=row.line - unseen)
                    unseen = row.line + 1
            run = None
            yield from filter(None, [piece])

    def pieces(self) -> Iterator[Row | PlainLines]:
        """Every line: split into a row, or left whole in a run of plain ones."""
        pieces = self._runs_and_lines()
        for piece in pieces:
            # No run starts within reach of an open quote, so `pieces` goes on with lines there.
            yield piece if isinstance(piece, PlainLines) else self._row(*piece, pieces)

    def rows_of(self, run: PlainLines) -> Iterator[Row]:
        for number, line in enumerate(run.lines.to_pylist(), run.first):
            yield self._row(number, line.decode(), iter(()))

    def _runs_and_lines(self) -> Iterator[PlainLines | tuple[int, str]]:
        first, last_unsafe = 1, self._options.header or 0
        # Small blocks stay in the cache, but Arrow pays for each column of each block.
        width = max((len(line) for _, line in islice(self._lines(), 3)), default=0)
        for text in self._blocks(min(max(RUN_CHARACTERS, RUN_LINES * width), 2**24)):
            lines = split_lines(text)
            is_plain = start_plainly(lines, self.delimiter)
            is_plain &= np.asarray(pc.binary_length(lines)) <= MAX_LINE_CHARACTERS
            is_plain[: max(0, last_unsafe + 1 - first)] = False
            is_plain[-1] &= text.endswith("\n")
            if not text.isascii():
                is_plain &= np.asarray(pc.string_is_ascii(lines.view(pa.large_string())))
            if '"' in text:
                for row in np.flatnonzero(np.asarray(pc.count_substring(lines, '"')) % 2):
                    is_plain[row : row + _QUOTED_LINES + 1] = False
                    last_unsafe = max(last_unsafe, first + int(row) + _QUOTED_LINES)
            cuts = (np.flatnonzero(np.diff(is_plain)) + 1).tolist()
            for start, stop in pairwise([0, *cuts, len(lines)]):
                if is_plain[start] and stop - start >= LEAST_LINES:
                    yield PlainLines(first + start, lines[start:stop])
                else:
                    for number, line in enumerate(lines[start:stop].to_pylist(), first + start):
                        yield number, self._cleaned(number, line.decode("utf-8", "surrogateescape"))
            first += len(lines)

    def _row(self, number: int, line: str, rest: Iterator[Any]) -> Row:
        if self.delimiter == " ":
            return Row(number, _split(line, " "), line, quoted='"' in line)
        if '"' in line:
            return Row(number, self._split_quoted(number, line, rest), quoted=True)
        return Row(number, line.rstrip("\n").split(self.delimiter))

    def check_names(self, first: int, last: int) -> None:
        """Refuse to take names from lines whose code page could only be guessed."""
        if lines := [line for line in self._foreign_lines if first <= line <= last]:
            raise InputError(
                f"line {min(lines)} is neither UTF-8 nor Western European text. Name its code page "
                f"with {option('encoding')}, such as cp1251, cp1250, gbk, cp932 or cp949."
            )

    def _lines(self) -> Iterator[tuple[int, str]]:
        lines = (line for text in self._blocks(2**13) for line in re.findall(".*\n|.+", text))
        return ((number, self._cleaned(number, line)) for number, line in enumerate(lines, 1))

    def _blocks(self, length: int) -> Iterator[str]:
        """The text in blocks of about this length, each of whole lines."""
        guessed = self._options.encoding is None and self._encoding == "utf-8"
        errors = "surrogateescape" if guessed else "strict"
        with self._source.open() as stream:
            text = io.TextIOWrapper(stream, self._encoding, errors)
            try:
                while block := text.read(length):
                    block += text.readline(MAX_LINE_CHARACTERS + 1)
                    yield block
            except UnicodeError as error:
                raise InputError(
                    f"it is not {self._encoding} text ({error}). "
                    f"Name its encoding with {option('encoding')}."
                ) from error

    def _cleaned(self, number: int, line: str) -> str:
        if len(line) > MAX_LINE_CHARACTERS:
            raise InputError(
                f"line {number} is longer than the limit of {MAX_LINE_CHARACTERS:,} "
                "characters. Store so wide a panel as Zarr or netCDF."
            )
        if not line.isascii():
            if _NOT_WESTERN.search(line):
                self._foreign_lines.add(number)
            line = line.translate(_WINDOWS_1252).lstrip("\ufeff")
        return line.rstrip("\x1a")  # DOS programs end a file with this

    def _split_quoted(self, number: int, line: str, rest: Iterator[tuple[int, str]]) -> list[str]:
        if line.count('"') % 2 == 0:
            return _split(line, self.delimiter)
        # A quoted cell may hold line breaks; an unclosed quote must not swallow the data.
        following = (text for _, text in islice(rest, _QUOTED_LINES))
        reader = csv.reader(
            chain([line], following), delimiter=self.delimiter, skipinitialspace=True, strict=True
        )
        try:
            return next(reader)
        except csv.Error:
            raise InputError(f"line {number} opens a quote that it does not close.") from None

    def _detect_delimiter(self) -> str:
        for _, line in islice(self._lines(), 1):
            if declared := re.fullmatch(r'"?sep=(.)"?\s*', line):
                return declared[1]
        above, sample = _sample(line for _, line in self._lines())
        delimiter = max(_DELIMITERS, key=lambda candidate: _score(sample, candidate))
        if not _score(sample, delimiter):
            return ";" if self._options.decimal == "," else ","
        if delimiter == "," and "," not in above and all(map(_ONE_NUMBER.fullmatch, sample)):
            if self._options.decimal is not None:
                return ";"
            raise InputError(
                f"{sample[-1].strip()!r} may be one number or two. Say which with "
                f"{option('decimal', ',')} or {option('delimiter', ',')}."
            )
        return delimiter


def _sample(lines: Iterator[str]) -> tuple[str, list[str]]:
    """Some lines of data, past a preamble of any length, and the line of text above them."""
    above = ""
    numeric: list[str] = []
    wordy: deque[str] = deque(maxlen=_SAMPLE_LINES)
    for line in lines:
        line = line[:_SAMPLE_CHARACTERS]
        if re.search(r"\d", line) and any(holds_values(_split(line, d)) for d in _DELIMITERS):
            # "note 12" passes for a label and a value, but a row has a date, a fraction or more.
            (wordy if re.fullmatch(r"\s*[^\W\d]\D+\d+\W*", line) else numeric).append(line)
            if len(numeric) == _SAMPLE_LINES:
                break
        elif line.strip() and not numeric:
            above = line
    sample = numeric or list(wordy)
    return above, sample[len(sample) // 4 :]  # the first few may be export details


def _detect_encoding(source: InputFile) -> str:
    with source.open() as stream:
        start = stream.read(4096)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # UTF-16 without a mark shows as a zero beside each ASCII character.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    try:
        return next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"it is not a table: {error}.") from error


def _score(sample: list[str], delimiter: str) -> int:
    """How well a delimiter cuts most lines into values: 0 not at all, 2 cleanly."""
    rows = [_split(line, delimiter) for line in sample]
    if delimiter == " ":  # a date or a number may hold spaces of its own
        rows = [row for row, line in zip(rows, sample, strict=True) if not _is_one_value(line)]
    cut = [row for row in rows if len(row) > 1 and holds_values(row)]
    if 2 * len(cut) <= len(sample):
        return 0
    # Cut at its commas, "2020-01-31 1,5 2,5" leaves cells that are parts of two values.
    splits_values = delimiter == "," and any(
        kind_of(cell) == "text" and re.fullmatch(r"[-\d/.]+\s+-?\d+", cell.strip())
        for cell in cut[-1]
    )
    return 1 if splits_values else 2


def _is_one_value(line: str) -> bool:
    # With only whole numbers, "192607 100 200" is a row, not thousands set off by spaces.
    return kind_of(line) == "date" or bool(re.fullmatch(r"\s*-?\d{1,3}(\s\d{3})*,\d+\s*", line))
