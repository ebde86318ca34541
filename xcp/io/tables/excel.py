"""The sheets of a workbook as rows of text cells, so that they are laid out like any table."""

import datetime
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from xcp.errors import InputError, import_extra
from xcp.io.sources import InputFile
from xcp.io.tables.cells import Row, StoredNumber, filled_width, kind_of

_MERGED_DOWN = re.compile(rb"""mergeCell ref=["']([A-Z]{1,3})(\d{1,7}):\1(\d{1,7})["']""")

Run = tuple[int, range]  # a column and some rows, counted from 0


class Sheet:
    """Rows of one width. A cell that is merged over rows of data stands in each of them."""

    def __init__(self, values: Iterable[Iterable[object]], merged: Iterable[Run]) -> None:
        rows = ([as_text(value) for value in row] for row in values)
        self._rows = [cells[: filled_width(cells)] for cells in rows]
        for column, run in merged:
            top, *below = self._rows[run.start : run.stop] or [[]]
            if column >= len(top) or not {"number", "date"} & {*map(kind_of, top[:40])}:
                continue
            for cells in filter(None, below):
                cells += [""] * (column + 1 - len(cells))
                cells[column] = top[column]

    def __iter__(self) -> Iterator[Row]:
        width = max(map(len, self._rows), default=0)
        for line, cells in enumerate(self._rows, 1):
            yield Row(line, cells + [""] * (width - len(cells)) if cells or width == 1 else [])


def read_sheets(source: InputFile, legacy: bool) -> dict[str, Sheet]:
    module = import_extra("xlrd" if legacy else "openpyxl", "excel", "Reading a workbook")
    with source.open() as stream:
        content = stream.read()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            return dict(_xls(module, content) if legacy else _xlsx(module, content))
    except Exception as error:  # both libraries let all manner of errors out of a damaged file
        raise InputError(f"it is not a readable workbook ({error}).") from error


def _xlsx(openpyxl: Any, content: bytes) -> Iterator[tuple[str, Sheet]]:
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers record a wrong size, which would cut the table
        # openpyxl lists merged cells only if it holds every cell as an object.
        with sheet._get_source() as stream:
            found = _MERGED_DOWN.findall(stream.read())
        number = openpyxl.utils.column_index_from_string
        merged = [(number(a.decode()) - 1, range(int(top) - 1, int(end))) for a, top, end in found]
        yield sheet.title, Sheet(sheet.iter_rows(values_only=True), merged)


def _xls(xlrd: Any, content: bytes) -> Iterator[tuple[str, Sheet]]:
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), formatting_info=True)

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    for sheet in book.sheets():
        merged = [(a, range(top, stop)) for top, stop, a, b in sheet.merged_cells if b == a + 1]
        yield sheet.name, Sheet((map(value, row) for row in sheet.get_rows()), merged)


def as_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        text = repr(value)
        return StoredNumber(text + "e0") if "." in text and "e" not in text else text
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)
