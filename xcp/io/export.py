"""Tables for spreadsheets, in which text stays text."""

import re
from pathlib import Path

import pandas as pd

from xcp.errors import InputError, import_extra
from xcp.io.files import atomic_file
from xcp.io.locations import PathLike

_FORMULA = re.compile(r"[\t\r]|\s*[-=+@＝＋－＠]")  # noqa: RUF001


def write_table(frame: pd.DataFrame, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a table as CSV, or as a workbook if `path` ends in .xlsx, all or nothing.

    The index is written unless it only counts the rows. Text that a spreadsheet would run as a
    formula is typed as text in a workbook, and follows an apostrophe in a CSV file.
    """
    suffix = Path(path).suffix.lower()
    if suffix == ".xls":
        raise InputError(f"Cannot write {path}: name the file .xlsx or .csv.")
    if frame.index.names != [None] or not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    with atomic_file(path, overwrite) as draft:
        if suffix == ".xlsx":
            _write_workbook(frame, draft)
        else:
            _write_csv(frame, draft, "\t" if suffix == ".tsv" else ",")


def _write_csv(frame: pd.DataFrame, path: Path, delimiter: str) -> None:
    safe = frame.set_axis([_escape_formula(str(name)) for name in frame.columns], axis="columns")
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "fiubMm":
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_escape_formula))
    text = safe.to_csv(sep=delimiter, index=False, lineterminator="\r\n")
    # Excel takes a file for UTF-8 only if it starts with a byte-order mark.
    path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _escape_formula(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    openpyxl = import_extra("openpyxl", "excel", "Writing a workbook")
    if len(frame) >= 2**20 or frame.shape[1] > 2**14:
        raise InputError(f"A table of shape {frame.shape} does not fit a sheet. Write a .csv file.")
    book = openpyxl.Workbook()
    rows = [tuple(map(str, frame.columns)), *frame.itertuples(index=False, name=None)]
    for line, row in enumerate(rows, 1):
        for column, value in enumerate(map(_sheet_value, row), 1):
            cell = book.active.cell(line, column, value)
            if isinstance(value, str):
                cell.data_type, cell.quotePrefix = "s", True
    book.save(path)


def _sheet_value(value: object) -> object:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if pd.api.types.is_number(value) or pd.api.types.is_bool(value):
        return str(value) if value in (float("inf"), float("-inf")) else value
    # A sheet has no time zones, and no dates before 1900.
    if isinstance(value, pd.Timestamp) and value.tz is None and value.year > 1900:
        return value.to_pydatetime(warn=False)
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "\ufffd", str(value))
