"""The names of a table's columns, from the rows above its values."""

import re
from itertools import compress, pairwise
from typing import NamedTuple

from xcp.errors import InputError
from xcp.io.options import option, some
from xcp.io.tables.cells import (
    Row,
    filled_width,
    kind_of,
    labels_codes,
    names_assets,
    names_date,
    names_time,
    tidy,
)

_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%$€£°].*|-|units?|in .*|per ?cent|pct|bps?|index|points|usd|eur|gbp|jpy|chf"
    r"|[kcm]?[mgsl]|[km]?(wh?|pa|v)|hpa|ppm|\w{1,3}/\w{1,3}|[ymd]{2,4}([-/.][ymd]{2,4})+",
    re.I,
)
_MISTYPED = re.compile(r"\W?\d+[.,]\d+\S{1,3}|\d{4}-\d\d-\S+")


class _Candidate(NamedTuple):
    row: Row
    names: list[str]


def find_header(above: list[Row], body: list[Row], line: int | None) -> tuple[list[str], int]:
    """The column names, blank where there are none, and their line, or 0."""
    width = max(filled_width(row.cells) for row in body)
    if line == 0:
        return [""] * width, 0
    if line is not None:
        chosen = [row for row in above if row.line == line and row.cells]
        if not chosen:
            raise InputError(f"{option('header', line)} is not a row of names above the data.")
        names = _names(chosen[0], body, width)
        return names + [""] * (width - len(names)), line
    rows = _paragraph_above(above)
    candidates: list[_Candidate] = []
    for row in reversed(rows):
        if _covers(names := _names(row, body, width), body, width):
            candidates.insert(0, _Candidate(row, names))
        elif candidates and not _are_units(candidates[0].names):
            if _are_distinct(_joined([list(choice.names) for choice in candidates])):
                break
            if row.aligned:
                candidates.insert(0, _Candidate(row, _group_of_each_column(row.cells, width)))
            if row.aligned or not _are_groups(names, candidates[0].names):
                break
            candidates.insert(0, _Candidate(row, names))
    if not candidates:
        _check_headerless(rows, body, width)
        return [""] * width, 0
    row, names = _choose(candidates, width)
    # pandas writes the name of the index on a row of its own, under the other names.
    if rows[-1] is not row and filled_width(rows[-1].cells) == 1 and names_time(rows[-1].cells[0]):
        names[0] = tidy(rows[-1].cells[0])
    return names, row.line


def _choose(candidates: list[_Candidate], width: int) -> _Candidate:
    """The names among rows of groups, names and units; or all joined, if no one row will do."""
    row, names = candidates[-1]
    under_time = compress(names, map(names_time, candidates[0].names))
    is_dated = any(kind_of(name) in ("number", "date") for name in under_time)
    is_row = is_dated and not labels_codes(names[0])
    if len(candidates) > 1 and (is_row or any(map(_MISTYPED.fullmatch, names))):
        raise InputError(
            f"line {row.line} ({some(names, 4)}) is neither names nor numbers. "
            f"Mend it, or give the line of the names with {option('header')}."
        )
    choices = [choice for choice in candidates if not _are_units(choice.names)] or candidates[:1]
    filled = [sum(map(bool, choice.names[1:width])) for choice in choices]
    fullest = compress(choices, (count == max(filled) for count in filled))
    whole = [choice for choice in fullest if _are_distinct(choice.names)]
    if not whole:
        return _Candidate(choices[0].row, _joined([choice.names for choice in choices]))

    def preference(choice: _Candidate) -> tuple[bool, ...]:
        row, names = choice
        prose = not row.aligned and all(cell[:1] == " " for cell in row.cells[1:])
        lower_case = width > 2 and "".join(names).islower()  # as units are, in words
        fits = len(names) == width
        return fits, names_date(names[0]), names_time(names[0]), not prose, not lower_case

    return max(reversed(whole), key=preference)


def _are_groups(groups: list[str], names: list[str]) -> bool:
    """Whether each cell starts a run of columns whose names come again under the next one."""
    starts = [column for column, group in enumerate(groups[: len(names)]) if group and column]
    if len(groups) < len(names) or len(starts) < 2:
        return False
    before, under = (list(filter(None, part)) for part in (names[: starts[0]], names[starts[0] :]))
    return not {*before} & {*under} and 3 * len({*under}) <= 2 * len(under)


def _group_of_each_column(groups: list[str], width: int) -> list[str]:
    """Groups such as Small and Big, each centred over an equal share of the columns."""
    share, rest = divmod(width - 1, len(groups))
    return [""] * width if rest else ["", *(group for group in groups for _ in range(share))]


def _paragraph_above(above: list[Row]) -> list[Row]:
    """The rows of groups, of names and of units. Anything past an empty line is a title."""
    rows: list[Row] = []
    for row in reversed(above):
        if not row.cells:
            if rows and not _are_units([tidy(cell) for cell in rows[0].cells]):
                break
        elif not re.fullmatch(r"[-=:+|_ ]+", "".join(row.cells)):
            rows.insert(0, row)
    return rows[-4:]


def _names(row: Row, body: list[Row], width: int) -> list[str]:
    """A row's cells, lined up with the columns; too few if it has no cell over some of them."""
    names = [tidy(cell) for cell in row.cells]
    if row.aligned and names[0] == "#":  # as numpy.savetxt writes a header
        del names[0]
    elif names[0].startswith("# "):
        names[0] = names[0][2:]
    if row.aligned and len(names) >= width:
        names = _names_by_position(row.aligned, body[0].aligned, width) or names
    # R and the French library's fixed-width files give the column of dates no name at all.
    first = body[0].cells[0].strip()
    numbered = first == "1" or (first.isdecimal() and row.quoted and body[0].quoted)
    if len(names) == width - 1 > 0 and (numbered or not names_time(names[0])):
        labelled = first.isdecimal() or kind_of(first) != "number"
        if labelled and (width > 2 or row.aligned[:1].isspace() or row.quoted):
            names.insert(0, "")
    return names[: max(width, filled_width(names))]


def _names_by_position(header: str, row: str, width: int) -> list[str] | None:
    """Names that hold spaces, such as "Lo 30", cut where the columns under them end."""
    ends = [match.end() for match in re.finditer(r"\S+", row)]
    if len(ends) == width and all(
        header[end - 1 : end + 1].strip() != header[end - 1 : end + 1]
        for end in ends
        if end < len(header)
    ):
        names = [tidy(header[a:b]) for a, b in pairwise([0, *ends[:-1], len(header)])]
        if all(names[1:]) and not any("  " in name for name in names):
            return names
    names = re.split(r"\s{2,}", header.strip())
    return names if len(names) in (width, width - 1) and len(names) > 1 else None


def _covers(names: list[str], body: list[Row], width: int) -> bool:
    """Whether a row names most of the columns of values, as a title does not."""
    if len(names) < width or (body[0].aligned and len(names) > width):
        return False
    used = [i for i in range(width) if any(i < len(r.cells) and r.cells[i].strip() for r in body)]
    used = used[1:] or used
    return 2 * sum(bool(names[i]) for i in used) >= len(used)


def _are_units(names: list[str]) -> bool:
    if labels_codes(names[0]) or names_assets(names[0]):
        return labels_codes(names[0])
    filled = [name for name in names[1:] if name]
    if names[0] and not _UNIT.fullmatch(names[0]) and _are_distinct(names):
        return False
    return bool(filled) and all(_UNIT.fullmatch(name) for name in filled)


def _are_distinct(names: list[str]) -> bool:
    filled = [name for name in names if name]
    return len(set(filled)) == len(filled)


def _joined(rows: list[list[str]]) -> list[str]:
    """Names such as "Close AAPL". A merged cell of a group leaves blanks to its right."""
    for groups in rows[:-1]:
        for column in range(2, len(groups)):
            groups[column] = groups[column] or groups[column - 1]
    return [" ".join(filter(None, parts)) for parts in zip(*rows, strict=False)]


def _check_headerless(rows: list[Row], body: list[Row], width: int) -> None:
    if rows and filled_width(rows[-1].cells) > 1 and not rows[-1].cells[0].startswith("#"):
        raise InputError(
            f"line {rows[-1].line} ({some(rows[-1].cells, 4)}) does not name the {width} columns "
            f"under it. Give the line of the names with {option('header')}, or 0 for none; "
            f"or give the right {option('delimiter')}."
        )
    first = [cell.strip() for cell in body[0].cells[:width]]
    if len(body) > 2 and all(map(str.isdecimal, first)) and len(set(first)) == width:
        fractional = all(not cell.strip().isdecimal() for r in body[1:] for cell in r.cells[:width])
        if fractional:
            raise InputError(
                f"line {body[0].line} ({some(first, 4)}) may hold names or values. Say which with "
                f"{option('header', body[0].line)} or {option('header', 0)}."
            )
