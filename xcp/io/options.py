"""The choices that settle what a file leaves open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from xcp.errors import InputError


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read_panel`, which documents them."""

    table: str | int | None = None
    columns: Sequence[str] | None = None
    time_column: str | None = None
    asset_column: str | None = None
    value_column: str | None = None
    header: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    na_values: Sequence[str | float] | None = None
    fill_absent: bool = False
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name in "columns", "na_values":
            if isinstance(value := getattr(self, name), str | int | float):
                object.__setattr__(self, name, [value])
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(
                f"delimiter must be one character, such as ';', not {self.delimiter!r}."
            )
        if self.header is not None and (not isinstance(self.header, int) or self.header < 0):
            raise InputError(
                f"header must be a line's number from 1, or 0 for none, not {self.header!r}."
            )
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"encoding {self.encoding!r} is unknown. Name one such as 'cp1251' or 'gbk'."
                ) from None


def option(keyword: str, value: object = ...) -> str:
    """Spell an option for a message, both for Python and for the command line."""
    flag = "--" + keyword.replace("_", "-")
    if value is ...:
        return f"{keyword}= ({flag})"
    if value is True:
        return f"{keyword}=True ({flag})"
    return f"{keyword}={value!r} ({flag} {value!r})"


def some(labels: Sequence[object], most: int = 8) -> str:
    """Quote the first few labels, for a message."""
    shown = ", ".join(repr(str(label)[:80]) for label in labels[:most])
    return shown if len(labels) <= most else f"{shown} and {len(labels) - most:,} more"


def choose_table(titles: Sequence[str], table: str | int | None) -> int:
    """Find a table by its title, its number from 0, or words that only its title holds."""
    menu = "".join(f"\n  {number}: {title!r}" for number, title in enumerate(titles[:40]))
    if table is None:
        if len(titles) == 1:
            return 0
        raise InputError(f"it holds {len(titles)} tables. Choose with {option('table')}:{menu}")
    if table in titles:
        matches = [number for number, title in enumerate(titles) if title == table]
    elif str(table).isdecimal():
        matches = [int(table)] if int(table) < len(titles) else []
    else:
        words = str(table).casefold().split()
        folded = [title.casefold().split() for title in titles]
        matches = [number for number, title in enumerate(folded) if title == words] or [
            number
            for number, title in enumerate(titles)
            if all(word in title.casefold() for word in words)
        ]
    if len(matches) != 1:
        raise InputError(
            f"{option('table', table)} matches {len(matches) or 'none'} of its tables. "
            f"Give one number or title:{menu}"
        )
    return matches[0]
