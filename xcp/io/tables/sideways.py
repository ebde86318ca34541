"""Tables with a column for each date, and a row for each asset."""

import re

from xcp.errors import InputError
from xcp.io.options import option
from xcp.io.tables.cells import kind_of, names_assets
from xcp.io.tables.dates import are_stamps
from xcp.io.tables.row_labels import RowLabels


def as_period(name: str) -> str:
    """A year as R or the World Bank spells it in a column's name: X1990, or 1990 [YR1990]."""
    return re.sub(r"^(?:X|Y|YR)?((?:1[6-9]|20)\d\d)(?: \[YR\1\])?$", r"\1", name)


def refuse_worded_periods(labels: RowLabels) -> None:
    """A date's column is no column of labels, even if most of its numbers carry a flag."""
    for column in set(labels.roles.labels) - set(labels.roles.values):
        if kind_of(as_period(name := labels.names[column])) in ("date", "number"):
            cell = max(labels.text(column).categories, key=lambda x: kind_of(x) == "text")
            raise InputError(
                f"column {name!r} holds {cell[:60]!r}, which is not a number. Mend it, "
                f"or list it in {option('na_values')}."
            )


def runs_sideways(assets: list[str], labels: RowLabels) -> bool:
    """Whether the dates are the column names, and each row is an asset."""
    first = str(labels.columns[labels.roles.time[0]][0]) if labels.roles.time else ""
    if len(assets) < 2 or kind_of(first) == "date" or are_stamps([first.strip()]):
        return False
    if all(kind_of(name) == "date" for name in assets) or are_stamps(assets):
        return True
    years = all(re.fullmatch(r"(1[6-9]|20)\d\d", name) for name in assets)
    named = any(names_assets(labels.names[column]) for column in labels.columns)
    return years and (kind_of(first) == "text" or named)
