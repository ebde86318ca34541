"""A time that is spread over columns, such as year, month, day and hour."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from xcp.errors import InputError
from xcp.io.tables.cells import CLOCK, MONTH_NAME, kind_of, names_assets


class _Unit(NamedTuple):
    names: str
    cells: str
    finer: tuple[str, ...] = ()  # the units that may follow, in order of preference
    seconds: int = 0  # if it is added to a date, and not written into it


_WITHIN_DAY = ("clock", "hour")
_UNITS = {
    "year": _Unit(
        "#?(year|yr|yy|yyyy)|fyearq?|jahr|ann[eé]e|a[nñ]o|anno",
        r"\d{4}",
        ("day of year", "month", "week", "quarter", "code"),
    ),
    "quarter": _Unit("quarter|f?qtr|q|quartal|trimestre", "q?[1-4]"),
    "code": _Unit("period", r"m\d\d?|q0?[1-4]"),
    "month": _Unit("month|mon?|mm|mth|monat|mois|mes", f"0?[1-9]|1[0-2]|{MONTH_NAME}", ("day",)),
    "week": _Unit("(iso)?week|wk|woche|kw|semaine|semana", r"[0-5]?\d"),
    "day": _Unit("day|dy|d[ad]|tag|jour|d[ií]a", r"[0-3]?\d", _WITHIN_DAY),
    "day of year": _Unit("doy|day.?of.?year|(y|j|julian.?)day", r"\d{1,3}", _WITHIN_DAY, 86_400),
    "hour": _Unit("hour|hr|hh|stunde|heure|hora", r"[01]?\d|2[0-4]", ("minute",), 3600),
    "minute": _Unit("minute|min|m[mn]", r"[0-5]?\d", ("second",), 60),
    "second": _Unit("second|sec|ss", r"[0-5]?\d", (), 1),
    "date": _Unit("(?!)", "", _WITHIN_DAY),
    "clock": _Unit("(?!)", CLOCK),
}


def names_unit(name: str, unit: str) -> bool:
    return bool(re.fullmatch(_UNITS[unit].names, name, re.I))


def names_part(name: str) -> bool:
    """Whether a column is called after a part of the calendar, and so does not name assets."""
    vague = re.fullmatch("season|semester|half|weekday", name, re.I)
    return bool(vague) or any(names_unit(name, unit) for unit in _UNITS)


def _fits(cell: str, unit: str) -> bool:
    return bool(re.fullmatch(_UNITS[unit].cells, cell.removesuffix(".0"), re.I))


def _may_be(name: str, cell: str, unit: str) -> bool:
    return _fits(cell, unit) if unit == "clock" else names_unit(name, unit)


def with_finer_parts(
    first: int, unit: str, names: list[str], columns: list[list[str]]
) -> list[int]:
    """The column of years or dates, and those that divide it further."""
    parts = [first]
    asset_columns = [
        c for c, name in enumerate(names) if names_assets(name) or kind_of(columns[c][0]) == "text"
    ]

    def is_part(column: int, unit: str) -> bool:
        cells = columns[column]
        if column in parts or not _may_be(names[column], cells[0], unit):
            return False
        if kind_of(columns[first][0]) == "date" and unit == "clock":
            return True
        if names[column].lower() in ("month", "day", "quarter"):
            return True
        # MO and DD are tickers too, and min a temperature: a part must fit, and must be needed
        # to tell one asset's rows apart. Or else it stands still while the assets go by.
        key = parts if len(set(cells)) == 1 else {*parts, *asset_columns} - {column}
        repeats = len(set(zip(*(columns[part] for part in key), strict=True))) < len(cells)
        is_constant_part = unit in ("minute", "second") and len(set(cells)) == 1
        return (repeats or is_constant_part) and all(_fits(cell, unit) for cell in cells)

    while True:
        found = ((c, k) for k in _UNITS[unit].finer for c in range(len(names)) if is_part(c, k))
        column, unit = next(found, (-1, ""))
        if not unit:
            return parts
        parts.append(column)


def _spell(text: str, unit: str, part: str) -> str:
    if unit == "clock":
        return re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text) + f" {part}"
    if unit == "quarter" or part[:1] in ("q", "Q"):
        return f"{text}Q{part.lstrip('Qq0')}"
    return text + {"week": "-W", "code": ""}.get(unit, "-") + part


def join_parts(
    names: Sequence[str], parts: Sequence[pd.Categorical], lines: np.ndarray
) -> tuple[list[str], np.ndarray]:
    """Each row's date as text, and the time to add to it."""
    texts, seconds = [text.removesuffix(".0") for text in parts[0]], np.zeros(len(lines), np.int64)
    finer = _UNITS["year"].finer + _WITHIN_DAY
    for name, part in zip(names[1:], parts[1:], strict=True):
        key = next((k for k in finer if _may_be(name, part[0], k)), "clock")
        finer, length = _UNITS[key].finer, _UNITS[key].seconds
        if not length:
            texts = [
                _spell(text, key, cell.removesuffix(".0"))
                for text, cell in zip(texts, part, strict=True)
            ]
            continue
        for cell in part.categories:
            if not _fits(cell, key):
                line = lines[np.argmax(part == cell)]
                raise InputError(f"{cell[:60]!r} on line {line} is no {key}. Mend it.")
        counts = np.array([int(float(cell)) for cell in part.categories])[part.codes]
        if key == "day of year":
            texts, counts = [f"{year}-01-01" for year in texts], counts - 1
        seconds += length * counts
    return texts, seconds.astype("timedelta64[s]")
