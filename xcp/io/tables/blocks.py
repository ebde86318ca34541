"""Runs of rows that hold values, told apart from the titles, notes and totals around them."""

import re
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

from xcp.io.tables.cells import (
    Row,
    filled_width,
    holds_values,
    kind_of,
    labels_codes,
    names_date,
    names_time,
    usual_kind,
)

KEPT_ROWS = 40
TAIL_ROWS = 12
_KEPT_CELLS = 200_000
_SUMMARY_LABEL = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|median|min|max|count|std|sd"
    r"|st(an)?d(ard)?\.? ?dev|variance|minimum|maximum|standard deviation)\b",
    re.I,
)
_FRACTION = re.compile(r"\s*-?\d*[.,]\d+(e[-+]?\d+)?%?\s*", re.I)
# Numbers that have run together, with no word among them.
_GARBLED = re.compile(r"(?!.*[^\W\d]{3})\s*-?\d+\.\d.*")


@dataclass
class Block:
    """A run of rows of values, of which only the ends are kept, and the text above it."""

    above: list[Row]
    head: list[Row] = field(default_factory=list)
    tail: deque[Row] = field(default_factory=lambda: deque(maxlen=TAIL_ROWS))
    length: int = 0
    below: list[Row] = field(default_factory=list)  # cut off its end, though not called a total

    def add(self, row: Row) -> None:
        kept = len(self.head)
        if kept == self.length < KEPT_ROWS and (kept < 8 or kept * len(row.cells) < _KEPT_CELLS):
            self.head.append(row)
        self.tail.append(row)
        self.length += 1 + row.follows

    @property
    def width(self) -> int:
        return max(filled_width(row.cells) for row in self.head)

    @property
    def body(self) -> list[Row]:
        """Rows that are surely data, whatever the first few turn out to be."""
        return self.head[len(self.head) // 2 :]

    def first_column(self) -> tuple[int, str]:
        """The first column that is not empty, and the kind of thing that it holds."""
        for column in range(self.width):
            kind = usual_kind([_cell(row, column) for row in self.body])
            if kind == "text":  # in a short block, the notes at the end may outnumber the body
                kind = usual_kind([_cell(row, column) for row in self.head])
            if kind != "blank":
                return column, kind
        return 0, "blank"


def find_blocks(rows: Iterable[Row], header: int | None) -> list[Block]:
    blocks: list[Block] = []
    gap: deque[Row] = deque(maxlen=KEPT_ROWS)
    text_in_gap = True
    for row in rows:
        if not any(map(str.strip, row.cells)):
            if not gap or gap[-1].cells:
                gap.append(Row(row.line, []))
        elif row.line > (header or 0) and (
            holds_values(row.cells)
            or ((gap[-1].cells if gap else blocks) and _GARBLED.fullmatch(" ".join(row.cells)))
            or (
                _starts_rows_of_labels(row, gap)
                if gap or not blocks
                else _continues_block(row, blocks[-1])
            )
        ):
            if text_in_gap:
                blocks.append(Block(list(gap)))
                text_in_gap = False
            blocks[-1].add(row)
            gap.clear()
        else:
            gap.append(row)
            text_in_gap = True
    for block in blocks:
        if header is None:
            _trim_leading_rows(block)
        _trim_trailing_rows(block)
    return blocks


def _cell(row: Row, column: int) -> str:
    return row.cells[column].strip() if column < len(row.cells) else ""


def _starts_rows_of_labels(row: Row, gap: deque[Row]) -> bool:
    """A row with more labels than numbers, right under a header of its own width."""
    if row.aligned or not gap or filled_width(gap[-1].cells) != len(row.cells):
        return False
    return not names_time(_cell(row, 0)) and any(map(_FRACTION.fullmatch, row.cells))


def _continues_block(row: Row, block: Block) -> bool:
    """A row with a typo or many labels is still data. Passed over, it would be lost silently."""
    previous, first = block.tail[-1], _cell(row, 0)
    if len(row.cells) != len(previous.cells) or first.startswith("#") or names_date(first):
        return False
    if any(row.cells == above.cells for above in block.above):
        return False
    if len(row.cells) == 1:
        return len(first.split()) < 3 and bool(re.search(r"\d", first))
    if any(kind_of(cell) == "number" for cell in row.cells[:40]):
        return True
    if kind_of(_cell(previous, 0)) == "text":
        gaps = all(kind_of(cell) in ("blank", "missing") for cell in row.cells[1:])
        return (gaps or block.length > 5) and not first.endswith(":") and len(first.split()) < 3
    return first[:1].isdigit() and filled_width(row.cells) == len(row.cells)


def _trim_leading_rows(block: Block) -> None:
    """Export details, and names that look like numbers, sit at the top of a run of values."""
    column, kind = block.first_column()
    rows = block.head[: min(len(block.head) - 1, KEPT_ROWS // 2)]
    count, named = 0, _has_names_above(block)
    for number, row in enumerate(rows, 1):
        label = _cell(row, column)
        # Where the labels are text, T and DAY are tickers.
        if names_date(label) or (kind != "text" and names_time(label)):
            count, named = number, True
        elif kind_of(label) != "text" or kind == "text" or label[0].isdigit():
            break
        elif block.head[number].line > row.line + 1:
            count, named = number, False
    while count < len(rows) and (_is_units if named else _is_heading)(rows[count], block):
        named = named or filled_width(rows[count].cells) >= block.width > 2
        count += 1
    for row, following in pairwise(block.head[: count + 1]):
        block.above += [row, Row(row.line + 1, [])] if following.line > row.line + 1 else [row]
    del block.head[:count]
    block.length -= count


def _has_names_above(block: Block) -> bool:
    text = [row for row in block.above if row.cells]
    if not text or text[-1].aligned or not filled_width(text[-1].cells) >= block.width > 1:
        return False
    # A title with commas in it is as wide as a header, but stands apart from the names.
    return text[-1] is block.above[-1] or any(map(_FRACTION.fullmatch, block.head[0].cells))


def _is_units(row: Row, block: Block) -> bool:
    """Such as ",-,-" under the names."""
    wordy = not any(map(str.isdigit, "".join(row.cells)))
    return block.first_column()[1] == "date" and (wordy or labels_codes(row.cells[0]))


def _is_heading(row: Row, block: Block) -> bool:
    """Whether a row with no names above it is something other than the first row of data."""
    column, kind = block.first_column()
    first = kind_of(_cell(row, column))
    filled = [cell.strip() for cell in row.cells if cell.strip()]
    if _GARBLED.fullmatch(filled[0]) and first == "text":
        return False
    if len(filled) == 1 < block.width and (first != kind or len(row.cells) == 1):
        return True
    if kind == "date" and first != "date":
        return not _cell(row, column)[:1].isdigit() or len(row.cells) < block.width
    if any(map(_FRACTION.fullmatch, filled)) or first == "date":
        return kind == "text" and len(row.cells) < block.width
    if first == "text" != kind or len(row.cells) < min(len(other.cells) for other in block.body):
        return True
    if len(set(filled)) < len(filled):
        return False
    if first == "blank" and all(_cell(other, column).isdecimal() for other in block.body):
        return True
    fractional = any(_FRACTION.fullmatch(cell) for other in block.head for cell in other.cells[:40])
    if kind == "text":
        periods = all(kind_of(x) == "date" or re.fullmatch(r"[12]\d{3,7}", x) for x in filled[-2:])
        dated = any(kind_of(cell) == "date" for cell in block.head[-1].cells)
        return row is block.head[0] and not dated and (fractional or periods)
    # pandas numbers columns from 0, and no measurement is written 007.
    return (fractional and len(filled) > 1 and filled == list(map(str, range(len(filled))))) or any(
        re.fullmatch(r"0\d+", cell) or (kind_of(cell), kind_of(below)) == ("text", "number")
        for cell, below in zip(row.cells, block.head[-1].cells, strict=False)
        if not re.fullmatch(r"0\d+", below)
    )


def _trim_trailing_rows(block: Block) -> None:
    """Totals, and notes that hold a number or two."""
    column, kind = block.first_column()
    rows = list(block.tail)[-block.length :]
    end = len(rows)
    for place in range(len(rows) - 1, 0, -1):
        row = rows[place]
        label = next(cell.strip() for cell in row.cells if cell.strip())
        if kind_of(label) != "text" or label[0].isdigit() or kind_of(_cell(row, column)) == "date":
            break
        if kind == "text":
            # In a long table, MAX is a ticker.
            if not _SUMMARY_LABEL.fullmatch(label) or label == _cell(rows[place - 1], column):
                break
            if any(kind_of(cell) == "date" for cell in row.cells) or (
                label.isupper() and len(label) < 5
            ):
                break
        set_apart = row.line > rows[place - 1].line + 1
        short = filled_width(row.cells) < block.width
        if set_apart or (end == place + 1 and (short or _SUMMARY_LABEL.match(label))):
            end = place
    touching = [row for k, row in enumerate(rows[end:], 1) if row.line == rows[end - 1].line + k]
    block.below = [row for row in touching if not _SUMMARY_LABEL.match(" ".join(row.cells).strip())]
    for _ in rows[end:]:
        block.tail.pop()
        block.length -= 1
    del block.head[block.length :]
