"""What a cell or a row of a table looks like: a date, a number, a gap or text."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, NamedTuple

Kind = Literal["blank", "missing", "number", "date", "text"]

MISSING_WORDS = frozenset(
    {"", ".", "..", "...", "-", "--", "---", "–", "—", "?", ":", "\\n"}
    | {"na", "n/a", "n.a.", "n.a", "<na>", "nan", "-nan", "null", "none", "nil", "missing", "nd"}
    | {"#n/a", "#n/a n/a", "#na", "#nv", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!"}
)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH_NAME = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?"
ZONE = r" ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)"

_DAY = r"\d{1,2}(?:st|nd|rd|th)?"
_DATE_SHAPES = (
    r"\d{4}[-/]\d{1,2}",
    r"\d{1,2}[-/]\d{4}",
    r"\d{4}[-/.] ?\d{1,2}[-/.] ?\d{1,2}\.?",
    r"\d{1,2}[-/.] ?\d{1,2}[-/.] ?(?:\d{4}|\d\d)",
    r"\d{4}[-:/ ]?(?:q\d|[mw]\d{1,2})",
    r"(?:q\d|\dq)[-/ ]?\d{4}",
    r"\d{4}年\d{1,2}月(?:\d{1,2}日)?",
    rf"(?:{_DAY}[-/. ]*)?(?:{MONTH_NAME})[-/., ]*(?:\d{{4}}|\d\d)",
    rf"(?:{MONTH_NAME})[-/. ]*{_DAY}[-/, ]+(?:\d{{4}}|\d\d)",
    rf"\d{{4}}[-/ ]*(?:{MONTH_NAME})(?:[-/ ]+\d{{1,2}})?",
)
WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? "
_DATE = re.compile(
    rf"(?:{WEEKDAY})?(?:{'|'.join(_DATE_SHAPES)})(?:(?:t|,? +){CLOCK}(?:{ZONE})?)?", re.I | re.A
)
_NUMBER = re.compile(
    r"[-+−–($€£¥ ]{0,4}[.,]?\d(?:[\d.,'’]|\s(?=\d{3}(?!\d)))*(?:[ed][-+−]?\d+)?[-%)$€£¥\s]{0,4}"
    r"|[-+]?inf(?:inity)?|true|false",
    re.I,
)
_TIME_NAME = re.compile(
    r"time|timestamp|period|year|yr|quarter|month|week|day|t|yyyymm(dd)?|jahr|année|time_period",
    re.I,
)
_DATE_NAME = re.compile(
    r"(.{0,30}[ _])?(dates?|datum|fecha)|datetime|caldt|(data|sas)date|<date>", re.I
)
_ASSET_NAME = re.compile(
    r"(asset|ticker|symbol|series|firm|stock|security|station|entity)([ _]?(id|code|name))?"
    r"|permno|gvkey|cusip|isin|id|code|variable|name|portfolio",
    re.I,
)
_CODES_LABEL = re.compile(r"(transform|factors):?", re.I)


class Row(NamedTuple):
    line: int  # counted from 1, as an editor or a spreadsheet shows it
    cells: list[str]
    aligned: str = ""  # the line itself, where its columns are lined up with spaces
    quoted: bool = False
    follows: int = 0  # rows of values just above it that a survey has no need to see


class StoredNumber(str):
    """A workbook's number. Its exponent marks the point as decimal, whatever text cells use."""

    __slots__ = ()


def tidy(cell: str) -> str:
    """A cell as a name: trimmed, on one line, and with accents composed."""
    if isinstance(cell, StoredNumber):
        return cell.removesuffix("e0")
    return unicodedata.normalize("NFC", re.sub(r"\r\n|[\r\n\xa0]", " ", cell).strip())


def names_date(name: str) -> bool:
    return bool(_DATE_NAME.fullmatch(name))


def names_time(name: str) -> bool:
    return names_date(name) or bool(_TIME_NAME.fullmatch(name))


def names_assets(name: str) -> bool:
    return bool(_ASSET_NAME.fullmatch(name))


def labels_codes(cell: str) -> bool:
    """Whether a row is FRED-MD's, of whole numbers that describe each series as units would."""
    return bool(_CODES_LABEL.fullmatch(cell.strip()))


def kind_of(cell: str) -> Kind:
    cell = cell.strip()
    if not cell:
        return "blank"
    if len(cell) <= 60 and _DATE.fullmatch(cell):
        return "date"
    if _NUMBER.fullmatch(cell):
        return "number"
    return "missing" if cell.lower() in MISSING_WORDS else "text"


def is_whole(cell: str) -> bool:
    """Such as 1990, or 1990.0 as pandas writes it in a column that once had a gap."""
    return bool(re.fullmatch(r"\d+([.,]0+)?", cell))


def usual_kind(cells: Sequence[str]) -> Kind:
    """The kind of most of a column's cells, gaps aside."""
    kinds = [kind_of(cell) for cell in cells]
    filled: tuple[Kind, ...] = ("date", "number", "text")
    usual = max(filled, key=kinds.count)
    return usual if usual in kinds else "blank"


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells, less the empty ones at the end."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def holds_values(cells: Sequence[str]) -> bool:
    """Tell a row of data from a title, a note or a row of names."""
    kinds: list[Kind] = []
    for cell in cells:
        kind = kind_of(cell)
        if kind == "date" and not kinds:
            return True
        if kind != "blank":
            if not kinds and cell.lstrip().startswith("#") and kind == "text":
                return False
            kinds.append(kind)
            if kinds == ["number", "number"] or len(kinds) == 40:
                break
    numbers, dates, texts = kinds.count("number"), kinds.count("date"), kinds.count("text")
    if (numbers and dates) or not texts:
        return bool(kinds)
    if kinds[0] == "number" and kinds[-1] in ("number", "missing") and len(kinds) > 2:
        return True
    return numbers + dates > 0 and numbers + dates + kinds.count("missing") >= texts
