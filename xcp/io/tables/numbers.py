"""Numbers as people write them, parsed exactly and many at a time."""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xcp.errors import InputError
from xcp.io.options import option
from xcp.io.tables.cells import MISSING_WORDS

FRENCH_MISSING_CODES = (-99.99, -999.0)

_PLAIN = r"^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)$"
_REWRITES = (
    (r"[−–]", "-"),
    (r"^([-+(]?) ?[$€£¥] ?", r"\1"),
    (r" ?[$€£¥%](\)?)$", r"\1"),
    (r"^\(([^-+]*)\)$", r"-\1"),
    (r"^([^-+]*\d)-$", r"-\1"),
    (r"^([-+]) ", r"\1"),
    (r"(\d)d([-+]\d+)$", r"\1e\2"),
    (r"^([-+]?\d*),(\d+e[-+]?\d+)$", r"\1.\2"),  # before an exponent, any mark is decimal
    (r"^true$", "1"),
    (r"^false$", "0"),
)


class Parsed(NamedTuple):
    values: np.ndarray  # NaN where a cell is missing or unreadable
    unreadable: np.ndarray
    percent: np.ndarray


class MissingMarks:
    """The words and the numeric codes that stand for a missing value."""

    def __init__(self, na_values: Sequence[str | float] | None) -> None:
        words = set(MISSING_WORDS)
        self.codes: list[float] = []
        for mark in FRENCH_MISSING_CODES if na_values is None else na_values:
            try:
                self.codes.append(float(mark))
            except ValueError:
                words.add(str(mark).strip().lower())
        self.words = pa.array(sorted(words))

    def blank_out(self, values: np.ndarray) -> None:
        for code in self.codes:
            values[values == values.dtype.type(code)] = np.nan


def parse_numbers(cells: pa.Array, decimal: str, missing: MissingMarks) -> Parsed:
    cells = pc.ascii_lower(pc.utf8_trim_whitespace(cells))
    cells = pc.if_else(pc.is_in(cells, missing.words), None, cells)
    nowhere = np.zeros(len(cells), bool)
    if decimal == ".":
        try:
            return Parsed(_to_floats(cells), nowhere, nowhere)
        except pa.ArrowInvalid:
            pass
    # Most cells of most files need no more than their decimal mark changed.
    simple = _matches(cells, _PLAIN if decimal == "." else r"^[-+]?\d+(,\d+)?$")
    values = _to_floats(pc.if_else(simple, pc.replace_substring(cells, ",", "."), None))
    rest = ~simple & _mask(pc.is_valid(cells))
    unusual = cells.filter(rest)
    plain = _without_grouping(_without_symbols(unusual), decimal)
    values[rest] = _to_floats(plain)
    unreadable, percent = nowhere.copy(), nowhere.copy()
    unreadable[rest] = _mask(pc.is_null(plain))
    percent[rest] = _matches(unusual, "%")
    return Parsed(values, unreadable, percent)


def decimal_evidence(cells: pa.Array) -> dict[str, str]:
    """An example of each sort: only "." can be its decimal mark, only ",", or either of them.

    The keys are ".", ",", and "?." or "?," for the likes of 1.234 and 1,234.
    """
    cells = cells.filter(_matches(cells, "[.,\uff0c\uff0e]"))
    if not _matches(cells, "[,\uff0c]").any():  # the usual case, settled by a glance
        sure = cells.filter(_matches(cells, r"^\s*-?\d*\.(\d{1,2}|\d{4,})\s*$"))
        if len(sure):
            return {".": sure[0].as_py()}
    bare = _without_symbols(pc.ascii_lower(pc.utf8_trim_whitespace(cells)))
    point, comma = (_mask(pc.is_valid(_without_grouping(bare, mark))) for mark in ".,")
    either = point & comma & ~_matches(bare, "e")
    has_comma = _matches(bare, ",")
    sorts = {".": point & ~comma, ",": comma & ~point}
    sorts |= {"?.": either & ~has_comma, "?,": either & has_comma}
    return {sort: cells[int(mask.argmax())].as_py() for sort, mask in sorts.items() if mask.any()}


def unclear_mark(example: str) -> InputError:
    return InputError(
        f"the mark in {example.strip()!r} may set off decimals or thousands, and no other "
        f"number tells. Give the decimal mark: {option('decimal', ',')} or "
        f"{option('decimal', '.')}."
    )


def plain_labels(labels: list[str], decimal: str | None) -> list[str]:
    """Numeric labels with a decimal point and no thousands separators. Others stay as they are.

    `decimal` counts only where the labels do not show their own mark.
    """
    cells = pa.array(labels, pa.string())
    seen = decimal_evidence(cells)
    shown = seen.keys() & {".", ","}
    mark = shown.pop() if len(shown) == 1 else decimal
    if mark is None and "?," in seen:
        raise unclear_mark(seen["?,"])
    return pc.coalesce(_without_grouping(pc.ascii_lower(cells), mark or "."), cells).to_pylist()


def _without_symbols(cells: pa.Array) -> pa.Array:
    if not _mask(pc.string_is_ascii(cells)).all():
        cells = pa.array([_to_ascii(cell) for cell in cells.to_pylist()], pa.string())
    for pattern, replacement in _REWRITES:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def _to_ascii(cell: str) -> str:
    """Full-width digits and no-break spaces as ASCII. A footnote's ² must not become a digit."""
    return "".join(
        unicodedata.normalize("NFKC", c) if c.isspace() or "\uff00" < c < "\uff5f" else c
        for c in cell
    )


def _without_grouping(cells: pa.Array, decimal: str) -> pa.Array:
    """Plain numbers, or null. Thousands separators count only where they group by three."""
    group = "[, '’]" if decimal == "." else "[. '’]"
    whole = rf"[1-9]\d{{0,2}}({group}\d{{3}})+"
    if decimal == ".":
        whole += r"|[1-9]\d?(,\d\d)+,\d{3}"  # lakhs and crores
    grouped = _matches(cells, rf"^[-+]?({whole})([{decimal}]\d*)?$")
    cells = pc.if_else(grouped, pc.replace_substring_regex(cells, group, ""), cells)
    if decimal == ",":
        cells = pc.if_else(_matches(cells, r"\.[^e]*$"), None, cells)
        cells = pc.replace_substring(cells, ",", ".")
    return pc.if_else(_matches(cells, _PLAIN), cells, None)


def _to_floats(cells: pa.Array) -> np.ndarray:
    return pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False, writable=True)


def _matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return _mask(pc.match_substring_regex(cells, pattern))


def _mask(flags: pa.Array) -> np.ndarray:
    return flags.fill_null(False).to_numpy(zero_copy_only=False)
