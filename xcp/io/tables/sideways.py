"""Tables with a column for each date, and a row for each asset."""

import re

import pyarrow as pa

from xcp.errors import InputError
from xcp.io.options import option
from xcp.io.tables.cells import kind_of, names_assets
from xcp.io.tables.dates import are_stamps
from xcp.io.tables.roles import Roles
from xcp.io.tables.row_labels import as_labels


def as_period(name: str) -> str:
    """A year as R or the World Bank spells it in a column's name: X1990, or 1990 [YR1990]."""
    return re.sub(r"^(?:X|Y|YR)?((?:1[6-9]|20)\d\d)(?: \[YR\1\])?$", r"\1", name)


def refuse_worded_periods(
    roles: Roles, labels: dict[int, pa.ChunkedArray], names: list[str]
) -> None:
    """A date's column is no column of labels, even if most of its numbers carry a flag."""
    for column in set(roles.labels) - set(roles.values):
        if kind_of(as_period(names[column])) in ("date", "number"):
            cell = max(as_labels(labels[column]).categories, key=lambda x: kind_of(x) == "text")
            raise InputError(
                f"column {names[column]!r} holds {cell[:60]!r}, which is not a number. Mend it, "
                f"or list it in {option('na_values')}."
            )


def runs_sideways(
    assets: list[str], roles: Roles, labels: dict[int, pa.ChunkedArray], names: list[str]
) -> bool:
    """Whether the dates are the column names, and each row is an asset."""
    if len(assets) < 2:
        return False
    first = str(labels[roles.time[0]][0]) if roles.time else ""
    if kind_of(first) == "date" or are_stamps([first.strip()]):
        return False
    if all(kind_of(name) == "date" for name in assets) or are_stamps(assets):
        return True
    years = all(re.fullmatch(r"(1[6-9]|20)\d\d", name) for name in assets)
    return years and (kind_of(first) == "text" or any(names_assets(names[c]) for c in labels))
