"""Where the tables lie among the rows of a text file or a sheet."""

import re
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

from xcp.errors import InputError
from xcp.io.cells import Row, filled_width, holds_values, kind_of, tidy, usual_kind
from xcp.io.header import find_header
from xcp.io.options import option

_KEPT_ROWS = 40
_KEPT_CELLS = 200_000
_SUMMARY_LABEL = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|median|min|max|count|std|sd"
    r"|st(an)?d(ard)?\.? ?dev|variance|minimum|maximum|stdev|standard deviation)\b",
    re.I,
)


@dataclass
class Layout:
    """One table: its title, its column names, and the lines that hold its rows."""

    title: str
    names: list[str]
    header_lines: list[int]
    spans: list[tuple[int, int]]  # first and last line of each run of rows
    sample: list[list[str]]  # the first rows
    length: int
    last_row: list[str]


@dataclass
class _Block:
    """A run of rows of values, of which only the ends are kept, and the text above it."""

    above: list[Row]
    head: list[Row] = field(default_factory=list)
    tail: deque[Row] = field(default_factory=lambda: deque(maxlen=12))
    length: int = 0

    def add(self, row: Row) -> None:
        kept = len(self.head)
        if kept == self.length < _KEPT_ROWS and (kept < 8 or kept * len(row.cells) < _KEPT_CELLS):
            self.head.append(row)
        self.tail.append(row)
        self.length += 1

    @property
    def width(self) -> int:
        return max(filled_width(row.cells) for row in self.head)

    def key(self) -> tuple[int, str]:
        """The first column that is not empty, and what it holds."""
        rows = self.head[len(self.head) // 2 :]
        for column in range(self.width):
            kind = usual_kind([_cell(row, column) for row in rows])
            if kind != "blank":
                return column, kind
        return 0, "blank"


def find_tables(rows: Iterable[Row], header: int | None) -> list[Layout]:
    """Survey the rows in one pass. Titles, notes, totals and footers belong to no table."""
    blocks = _split_into_blocks(rows, header)
    for block in blocks:
        if header is None:
            _release_leading_rows(block)
        _release_totals(block)
    blocks = [block for block in blocks if block.length]
    if not blocks:
        return []
    main = max(blocks, key=lambda block: block.length * block.width)
    tables: list[Layout] = []
    above: list[Row] = []
    for block in blocks:
        above += block.above
        if block is not main and _is_aside(block, main):
            above += block.head
            continue
        if not (tables and _extend(tables[-1], block, above)):
            tables.append(_new_table(block, above, None if tables else header, bool(tables)))
        above = []
    return tables


def _split_into_blocks(rows: Iterable[Row], header: int | None) -> list[_Block]:
    blocks: list[_Block] = []
    gap: deque[Row] = deque(maxlen=_KEPT_ROWS)
    text_in_gap = True
    width = 0
    for row in rows:
        if not any(map(str.strip, row.cells)):
            if not gap or gap[-1].cells:
                gap.append(Row(row.line, []))
        elif row.line > (header or 0) and (
            holds_values(row.cells) or (not gap and _is_faulty_data(row, width, blocks))
        ):
            if text_in_gap:
                blocks.append(_Block(list(gap)))
                text_in_gap = False
            blocks[-1].add(row)
            width = len(row.cells)
            gap.clear()
        else:
            gap.append(row)
            text_in_gap = True
    return blocks


def _is_faulty_data(row: Row, width: int, blocks: list[_Block]) -> bool:
    """A last row with a typo in it must be reported, not passed over as a footer."""
    if len(row.cells) != width or blocks[-1].length < 2:
        return False
    first = row.cells[0].strip()
    if (
        first.startswith("#")
        or tidy(first) == tidy(_cell((blocks[-1].above or [row])[-1], 0)) != ""
    ):
        return False
    if width == 1:
        return len(first.split()) < 3 and bool(re.search(r"\d", first))
    kinds = {kind_of(cell) for cell in row.cells[:40]}
    return "number" in kinds or (first[:1].isdigit() and filled_width(row.cells) == width)


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _release_leading_rows(block: _Block) -> None:
    """Export details, and names that look like numbers, sit at the top of a run of values."""
    column, kind = block.key()
    body = block.head[len(block.head) // 2 :]
    width = min(len(row.cells) for row in body)
    named = any(filled_width(row.cells) >= block.width > 1 for row in block.above[-1:])
    released = 0
    for row in block.head[: min(len(block.head) - 1, _KEPT_ROWS // 2)]:
        first = kind_of(_cell(row, column))
        rest = [cell.strip() for cell in row.cells[column + 1 :] if cell.strip()]
        # Names are distinct, and are not measurements.
        like_names = len(set(rest)) == len(rest) and not any(
            re.fullmatch(r"-.*\d|\d*[.,]\d{3,}(e.*)?", cell) for cell in rest
        )
        if named:
            stray = (
                first in ("text", "blank")
                and kind == "date"
                and not any(kind_of(cell) == "number" for cell in rest)
            )
        elif kind == "text":
            stray = len(row.cells) < width or (not released and like_names)
        elif first in ("text", "blank") or (first != kind == "date"):
            stray = like_names and (first != "blank" or _counts_or_dates(body, column))
        else:
            stray = len(row.cells) < width and (len(rest) < 1 or bool(row.aligned) or like_names)
        if not stray:
            break
        released += 1
    block.above += block.head[:released]
    del block.head[:released]
    block.length -= released


def _counts_or_dates(rows: list[Row], column: int) -> bool:
    cells = [_cell(row, column).strip() for row in rows]
    return all(cell.isdecimal() or kind_of(cell) == "date" for cell in cells)


def _release_totals(block: _Block) -> None:
    column, kind = block.key()
    while len(block.tail) > 1 and block.length > 1:
        row = block.tail[-1]
        label = next(cell.strip() for cell in row.cells if cell.strip())
        note = kind != "text" and kind_of(label) == "text" and filled_width(row.cells) < block.width
        dated = kind_of(_cell(row, column)) == "date"
        if dated or not (_SUMMARY_LABEL.match(label) or (note and not label[0].isdigit())):
            break
        if any(kind_of(cell) == "date" for cell in row.cells[:40]) and not note:
            break  # a row of a long table, for an asset called "MAX"
        block.tail.pop()
        block.length -= 1
    del block.head[block.length :]


def _is_aside(block: _Block, main: _Block) -> bool:
    """A few values in a preamble or a footer, such as "Rows,60"."""
    if block.length > _KEPT_ROWS:
        return False
    if block.key()[1] == "text" and main.key()[1] != "text":
        return True
    return block.length <= 2 and max(len(row.cells) for row in block.head) < main.width


def _extend(table: Layout, block: _Block, between: list[Row]) -> bool:
    """Carry a table on over comments and repeats of its header, if its rows go on there."""
    for row in between:
        names = [tidy(cell) for cell in row.cells if cell.strip()]
        if names and not names[0].startswith("#") and names != [n for n in table.names if n]:
            return False
    start, first = table.sample[0][0].strip(), block.head[0].cells[0].strip()
    if first == start or (first.isdecimal() and len(start) in (6, 8) and len(first) == 4):
        return not any(row.cells and not row.cells[0].startswith("#") for row in between) and (
            _append(table, block)
        )
    return _append(table, block)


def _append(table: Layout, block: _Block) -> bool:
    table.spans.append((block.head[0].line, block.tail[-1].line))
    table.length += block.length
    table.last_row = block.tail[-1].cells
    return True


def _new_table(block: _Block, above: list[Row], header: int | None, stacked: bool) -> Layout:
    text = [row for row in above if row.cells]
    if stacked and len(text) == len(above):
        raise _interruption(text[0])
    names, header_lines = find_header(above, block.head, header)
    if stacked and not header_lines:
        raise _interruption(text[0])
    return Layout(
        title=_title(
            [row for row in above if row.line < min(header_lines or [block.head[0].line])]
        ),
        names=names,
        header_lines=header_lines,
        spans=[(block.head[0].line, block.tail[-1].line)],
        sample=[row.cells + [""] * (len(names) - len(row.cells)) for row in block.head],
        length=block.length,
        last_row=block.tail[-1].cells,
    )


def _interruption(row: Row) -> InputError:
    return InputError(
        f"line {row.line} ({' '.join(row.cells).strip()[:60]!r}) interrupts the rows of data. "
        f"Mend or remove it; if the table starts below it, give the line of the column names "
        f"with {option('header')}."
    )


def _title(rows: list[Row]) -> str:
    """The paragraph that touches the header."""
    lines: list[str] = []
    for row in reversed(rows):
        if not row.cells:
            break
        lines.insert(0, " ".join(row.cells))
    return " ".join(" ".join(lines).split())
