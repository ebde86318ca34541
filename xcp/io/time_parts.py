"""A time that is spread over columns, such as year, month, day and hour."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from xcp.errors import InputError
from xcp.io.cells import MONTH_NAME, kind_of


class _Unit(NamedTuple):
    names: str
    cells: str
    finer: tuple[str, ...] = ()  # the units that may follow, in order of preference
    seconds: int = 0  # if it is added to a date, and not written into it


_WITHIN_DAY = ("clock", "hour")
_UNITS = {
    "year": _Unit(
        "year|yr|yyyy|fyearq?|jahr|ann[eé]e|a[nñ]o|anno",
        r"\d{4}",
        ("month", "day of year", "week", "quarter", "code"),
    ),
    "quarter": _Unit("quarter|f?qtr|q|quartal|trimestre", "q?[1-4]"),
    "code": _Unit("period", r"m\d\d?|q0?[1-4]"),
    "month": _Unit("month|mon?|mm|mth|monat|mois|mes", f"0?[1-9]|1[0-2]|{MONTH_NAME}", ("day",)),
    "week": _Unit("(iso)?week|wk|woche|kw|semaine|semana", r"[0-5]?\d"),
    "day": _Unit("day|dy|d[ad]|tag|jour|d[ií]a", r"[0-3]?\d", _WITHIN_DAY),
    "day of year": _Unit("doy|day.?of.?year|j(ulian)?.?day", r"\d{1,3}", _WITHIN_DAY, 86_400),
    "hour": _Unit("hour|hr|hh|stunde|heure|hora", r"[01]?\d|2[0-4]", ("minute",), 3600),
    "minute": _Unit("minute|min|mn", r"[0-5]?\d", ("second",), 60),
    "second": _Unit("second|sec|ss", r"[0-5]?\d", (), 1),
    "date": _Unit("(?!)", "", _WITHIN_DAY),
    "clock": _Unit("(?!)", r"\d+:\d\d(:\d\d)?"),
}


def unit_of(name: str) -> str | None:
    return next((k for k, unit in _UNITS.items() if re.fullmatch(unit.names, name, re.I)), None)


def names_part(name: str) -> bool:
    """Whether a column is called after a part of the calendar, and so does not name assets."""
    return bool(unit_of(name) or re.fullmatch("season|semester|half|weekday", name, re.I))


def with_finer_parts(
    first: int, unit: str, names: list[str], columns: list[list[str]]
) -> list[int]:
    """The column of years or dates, and those that divide it further."""
    parts = [first]

    def is_part(column: int, unit: str) -> bool:
        cells, pattern = columns[column], _UNITS[unit].cells
        if not (
            re.fullmatch(pattern, cells[0]) if unit == "clock" else unit_of(names[column]) == unit
        ):
            return False
        if kind_of(columns[first][0]) == "date" and unit == "clock":
            return True
        if names[column].lower() in ("month", "day", "quarter"):
            return True
        # MO and DD are tickers too, and min a temperature: a part must be needed, and must fit.
        repeats = len(set(zip(*(columns[part] for part in parts), strict=True))) < len(cells)
        return repeats and all(re.fullmatch(pattern, cell, re.I) for cell in cells)

    while True:
        found = ((c, k) for k in _UNITS[unit].finer for c in range(len(names)) if is_part(c, k))
        column, unit = next(found, (-1, ""))
        if not unit:
            return parts
        parts.append(column)


def _spell(text: str, unit: str, part: str) -> str:
    if ":" in part:
        return re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text) + f" {part}"
    if unit == "quarter" or part[:1] in ("q", "Q"):
        return f"{text}Q{part.lstrip('Qq0')}"
    return text + {"week": "-W", "code": ""}.get(unit, "-") + part


def join_parts(
    names: Sequence[str], parts: Sequence[pd.Categorical], lines: np.ndarray
) -> tuple[list[str], np.ndarray]:
    """Each row's date as text, and the time to add to it."""
    texts, seconds = list(parts[0]), np.zeros(len(lines), np.int64)
    for name, part in zip(names[1:], parts[1:], strict=True):
        key = "clock" if ":" in part[0] else unit_of(name) or "clock"
        unit = _UNITS[key]
        if not unit.seconds:
            texts = [_spell(text, key, cell) for text, cell in zip(texts, part, strict=True)]
            continue
        for cell in part.categories:
            if not re.fullmatch(unit.cells, cell):
                line = lines[np.argmax(part == cell)]
                raise InputError(f"{cell[:60]!r} on line {line} is no {key}. Mend it.")
        counts = part.categories.astype(np.int64).to_numpy()[part.codes]
        if key == "day of year":
            texts, counts = [f"{year}-01-01" for year in texts], counts - 1
        seconds += unit.seconds * counts
    return texts, seconds.astype("timedelta64[s]")
