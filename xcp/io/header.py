"""The names of a table's columns, from the rows above its values."""

import re
from itertools import pairwise

from xcp.errors import InputError
from xcp.io.cells import Row, filled_width, kind_of, tidy
from xcp.io.options import option, some

_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%$€£°].*|-|units?|in .*|per ?cent|pct|bps?|index|points|usd|eur|gbp|jpy|chf"
    r"|[kcm]?[mgsl]|[km]?(wh?|pa|v)|hpa|ppm|\w{1,3}/\w{1,3}|[ymd]{2,4}([-/.][ymd]{2,4})+",
    re.I,
)


def find_header(above: list[Row], body: list[Row], line: int | None) -> tuple[list[str], list[int]]:
    """The column names, blank where there are none, and the lines that they take up."""
    width = max(filled_width(row.cells) for row in body)
    if line == 0:
        return [""] * width, []
    if line is not None:
        chosen = [row for row in above if row.line == line and row.cells]
        if not chosen:
            raise InputError(f"{option('header', line)} is not a row of names above the data.")
        return _names(chosen[0], body, width), [line]
    rows = _paragraph_above(above)
    candidates = [(row.line, _names(row, body, width)) for row in rows]
    candidates = [(line, names) for line, names in candidates if _covers(names, body, width)]
    if not candidates:
        return _without_header(rows, body, width)
    # Rows of groups, of names and of units follow one another; anything higher up is a title.
    while any(lower[0] - upper[0] > 1 for upper, lower in pairwise(candidates)):
        del candidates[0]
    choices = [pair for pair in candidates if not _are_units(pair[1])] or candidates[:1]
    distinct = [pair for pair in choices if _are_distinct(pair[1])]
    if distinct or len(choices) == 1:
        line, names = max(reversed(distinct or choices), key=lambda pair: sum(map(bool, pair[1])))
    else:
        line, names = choices[0][0], _joined([names for _, names in choices])
    # pandas writes the name of the index on a row of its own, under the other names.
    if rows[-1].line > line and filled_width(rows[-1].cells) == 1 and not rows[-1].aligned:
        names[0] = tidy(rows[-1].cells[0])
    return names, [line]


def _paragraph_above(above: list[Row]) -> list[Row]:
    rows: list[Row] = []
    for row in reversed(above):
        if row.cells and not re.fullmatch(r"[-=:+|_ ]+", "".join(row.cells)):
            rows.insert(0, row)
        elif rows and not row.cells:
            if not _are_units([tidy(cell) for cell in rows[0].cells]):
                break
    return rows[-4:]


def _names(row: Row, body: list[Row], width: int) -> list[str]:
    names = [tidy(cell) for cell in row.cells[: filled_width(row.cells)]]
    if names and (names[0] == "#" and row.aligned):  # as numpy.savetxt writes a header
        del names[0]
    elif names and names[0].startswith("# "):
        names[0] = names[0][2:]
    if row.aligned and len(names) >= width:
        names = _names_by_position(row.aligned, body[0].aligned, width) or names
    # R and the French library's fixed-width files give the column of dates no name at all.
    if len(names) == width - 1 and (row.aligned or len(row.cells) == width - 1):
        indented = row.aligned[:1].isspace()
        if (width > 2 or indented or kind_of(body[0].cells[0]) == "text") and not re.fullmatch(
            "date|time", names[0], re.I
        ):
            names.insert(0, "")
    return names + [""] * (width - len(names))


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
    if body[0].aligned and len(names) > width:
        return False
    used = [i for i in range(width) if any(i < len(r.cells) and r.cells[i].strip() for r in body)]
    used = used[1:] or used
    return 2 * sum(bool(names[i]) for i in used) >= len(used)


def _are_units(names: list[str]) -> bool:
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


def _without_header(rows: list[Row], body: list[Row], width: int) -> tuple[list[str], list[int]]:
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
    return [""] * width, []
