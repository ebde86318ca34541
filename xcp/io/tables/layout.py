"""Where the tables lie among the rows of a text file or a sheet."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from xcp.errors import InputError
from xcp.io.options import option
from xcp.io.tables.blocks import KEPT_ROWS, Block, find_blocks
from xcp.io.tables.cells import Row, kind_of, tidy
from xcp.io.tables.header import find_header


@dataclass
class TableLayout:
    """One table: its title, its column names, and the lines that hold its rows."""

    title: str
    names: list[str]
    header_line: int  # 0 if there is none
    spans: list[tuple[int, int]]  # first and last line of each run of rows
    sample: list[list[str]]  # the first rows
    length: int
    skipped: list[int] = field(default_factory=list)  # lines that hold numbers, but are no data

    def note_skipped(self, rows: list[Row]) -> None:
        for row in rows:
            kinds = [kind_of(cell) for cell in row.cells[1:]]
            enough = max(1, (len(self.names) - 1) / 2, kinds.count("text") + 1)
            if row.line <= self.header_line or kinds.count("number") < enough:
                continue
            if not row.cells[0].startswith("#") and list(map(tidy, row.cells)) != self.names:
                self.skipped.append(row.line)

    @property
    def is_notes(self) -> bool:
        """A short list of words and their values, such as a workbook's cover sheet."""
        worded = all(kind_of(row[0]) == "text" for row in self.sample)
        return worded and len(self.names) <= 2 and self.length < KEPT_ROWS


def find_tables(rows: Iterable[Row], header: int | None) -> list[TableLayout]:
    """Survey the rows in one pass. Titles, notes, totals and footers belong to no table."""
    blocks = find_blocks(rows, header)
    if not blocks:
        return []
    main = max(
        blocks, key=lambda b: (b.length > 1 and b.first_column()[1] != "text", b.length * b.width)
    )
    tables: list[TableLayout] = []
    above: list[Row] = []
    for block in blocks:
        above += block.above
        if block is not main and _is_metadata(block, main):
            above += block.head
            continue
        if tables and _continues(tables[-1], block, above):
            tables[-1].spans.append((block.head[0].line, block.tail[-1].line))
            tables[-1].length += block.length
        else:
            tables.append(_new_table(block, above, None if tables else header, bool(tables)))
        tables[-1].note_skipped(above + block.below)
        above = []
    return tables


def _is_metadata(block: Block, main: Block) -> bool:
    """A few values in a preamble or a footer, such as "Rows,60"."""
    kind, main_kind = block.first_column()[1], main.first_column()[1]
    if kind == "text" != main_kind:
        return block.length <= KEPT_ROWS or block.width <= 2 or bool(block.head[0].aligned)
    return (
        block.length <= 2 and block.width < main.width and (block.width == 1 or kind != main_kind)
    )


def _continues(table: TableLayout, block: Block, between: list[Row]) -> bool:
    """Whether a table goes on after comments, or after a repeat of its header."""
    header = [name for name in table.names if name]
    text = [[tidy(cell) for cell in row.cells if cell.strip()] for row in between if row.cells]
    repeats = [cells for cells in text if not cells[0].startswith("#")]
    if any(cells != header for cells in repeats):
        return False
    if not repeats or len(text) == len(between):
        return True
    # After an empty line the same names may as well head a second table. The dates tell.
    start, first = table.sample[0][0].strip(), block.head[0].cells[0].strip()
    stamps = first.isdecimal() and len(first) == len(start) > 3
    return first != start and (stamps or kind_of(first) == "date")


def _new_table(block: Block, above: list[Row], header: int | None, stacked: bool) -> TableLayout:
    text = [row for row in above if row.cells]
    if stacked and len(text) == len(above):
        raise _interruption(text[0])
    names, header_line = find_header(above, block.head, header)
    if stacked and not header_line:
        raise _interruption(text[0])
    first = block.head[0].line
    return TableLayout(
        title=_title([row for row in above if row.line < (header_line or first)]),
        names=names,
        header_line=header_line,
        spans=[(text[-1].line + 1 if header_line else first, block.tail[-1].line)],
        sample=[row.cells + [""] * (len(names) - len(row.cells)) for row in block.head],
        length=block.length,
    )


def _interruption(row: Row) -> InputError:
    return InputError(
        f"line {row.line} ({' '.join(row.cells).strip()[:60]!r}) interrupts the rows of data. "
        f"Mend or remove it; if the table starts below it, give the line of the column names "
        f"with {option('header')}."
    )


def _title(rows: list[Row]) -> str:
    """The paragraph that touches the header."""
    words: list[str] = []
    for row in reversed(rows):
        if not row.cells:
            break
        words[:0] = " ".join(row.cells).split()
    return " ".join(words)
