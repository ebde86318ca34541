"""The sheets of a workbook as rows of text cells, so that they are laid out like any table."""

import datetime
import io
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from xcp.errors import InputError, import_extra
from xcp.io.cells import Row, StoredNumber, filled_width
from xcp.io.sources import Source


class Sheet:
    """Rows of one width, as in a CSV file that was saved from the sheet."""

    def __init__(self, values: Iterable[Iterable[object]]) -> None:
        rows = ([as_text(value) for value in row] for row in values)
        self._rows = [cells[: filled_width(cells)] for cells in rows]

    def __iter__(self) -> Iterator[Row]:
        width = max(map(len, self._rows), default=0)
        for line, cells in enumerate(self._rows, 1):
            yield Row(line, cells + [""] * (width - len(cells)) if cells or width == 1 else [])


def read_sheets(source: Source, legacy: bool) -> dict[str, Sheet]:
    module = import_extra("xlrd" if legacy else "openpyxl", "excel", "Reading a workbook")
    with source.open() as stream:
        content = stream.read()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            sheets = _xls(module, content) if legacy else _xlsx(module, content)
            return {name: Sheet(values) for name, values in sheets}
    except Exception as error:  # both libraries let all manner of errors out of a damaged file
        raise InputError(f"it is not a readable workbook ({error}).") from error


def _xlsx(openpyxl: Any, content: bytes) -> Iterator[tuple[str, Iterable[Iterable[object]]]]:
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers record a wrong size, which would cut the table
        yield sheet.title, sheet.iter_rows(values_only=True)


def _xls(xlrd: Any, content: bytes) -> Iterator[tuple[str, Iterable[Iterable[object]]]]:
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    for sheet in book.sheets():
        yield sheet.name, (map(value, row) for row in sheet.get_rows())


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
