"""Which columns of a table hold its dates, its labels and its values."""

import re
from dataclasses import dataclass

from xcp.errors import InputError
from xcp.io.options import ReadOptions, option, some
from xcp.io.tables.cells import is_whole, kind_of, names_assets, names_time, usual_kind
from xcp.io.tables.time_columns import find_time, steps_of

_COUNTER_NAME = re.compile(
    r"|rownames|unnamed: 0|index|id|row|obs|record|no\.?|#|__index_level_0__", re.I
)


@dataclass(frozen=True)
class Roles:
    time: list[int]  # none, one, or the parts of one, such as year and month
    labels: list[int]  # text and identifiers; one of them may name the assets of a long table
    values: list[int]


def assign_roles(names: list[str], sample: list[list[str]], options: ReadOptions) -> Roles:
    """Judge from the names and the first rows."""
    gaps = {mark for mark in options.na_values or () if kind_of(str(mark)) == "text"}
    columns = [
        ["" if cell in gaps else cell for cell in map(str.strip, column)]
        for column in zip(*sample, strict=False)
    ]
    kinds = [_column_kind(column) for column in columns[: len(names)]]
    if options.time_column is None:
        time = find_time(names, columns, kinds)
    else:
        time = [position(names, options.time_column, "time_column")] if options.time_column else []
    others = [column for column in range(len(names)) if column not in time]
    if time:
        counters = [c for c in others[:2] if any(names) and _counts_rows(names[c], columns[c])]
        # In the first rows of a long table, an "id" counts up too, but the date stands still.
        if len(set(columns[time[0]])) < len(sample):
            counters = [c for c in counters if not names_assets(names[c])]
        others = [c for c in others if c not in counters]
        # A year or a month beside the date is no series either.
        days = ("day", "Day", "doy") if len(time) > 1 or kinds[time[0]] == "date" else ()
        for c in others:
            is_calendar = names[c] in days or (len(names[c]) > 3 and names_time(names[c]))
            if is_calendar and all(map(is_whole, columns[c])):
                kinds[c] = "text"
    if options.asset_column is not None:
        labels = [position(names, options.asset_column, "asset_column")]
    else:
        labels = [c for c in others if kinds[c] in ("text", "date") or _is_id(names[c], columns[c])]
    if options.value_column is not None:
        values = [position(names, options.value_column, "value_column")]
    elif options.columns is not None:
        known = {name: column for column, name in enumerate(names)}
        values = [known.get(name) or position(names, name, "columns") for name in options.columns]
    else:
        # Identifiers made of digits stay among the values until the table proves to be long.
        worded = {column for column in labels if kinds[column] != "number"}
        values = [column for column in others if column not in worded]
    return Roles(time, labels, values)


def position(names: list[str], name: str, keyword: str) -> int:
    for known, wanted in (names, name), ([n.casefold() for n in names], str(name).casefold()):
        if wanted in known:
            return known.index(wanted)
    raise InputError(f"{option(keyword, name)} is not among its columns: {some(names, 20)}.")


def _column_kind(column: list[str]) -> str:
    # Wide tables have many columns, and nearly all are plainly numbers.
    return "number" if kind_of(column[-1]) == kind_of(column[0]) == "number" else usual_kind(column)


def _is_id(name: str, column: list[str]) -> bool:
    return names_assets(name) and not any(re.search("[.,]0*[1-9]", cell) for cell in column)


def _counts_rows(name: str, cells: list[str]) -> bool:
    if not (_COUNTER_NAME.fullmatch(name) and all(map(str.isdecimal, cells))):
        return False
    # An index that pandas wrote has gaps where rows were filtered out.
    return steps_of(cells) in (set(), {1}, {-1}) or not name.isalpha()
