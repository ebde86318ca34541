"""Dates in their many guises: Arrow stamps, `date` objects, text, or a stacked year and month."""

import datetime
import re
import warnings

import numpy as np
import pandas as pd
import xarray as xr

_YEAR = r"(?:1[6-9]|2[0-2])\d\d"
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_LAYOUTS = (
    rf"(?:.*\D)?{_YEAR}(?:\D.*)?",
    rf"{_YEAR}(?:\d\d){{1,2}}",
    rf"\d\d?[-/. ](?:\d\d?|{_MONTH})[-/. ]\d\d(?: \d\d?:.*)?",
    rf"{_MONTH}[-/. ']*(?:\d\d?, )?\d\d",
    r"q[1-4][-/ ']+\d\d",
)
_TEXT_DATE = re.compile("|".join(_LAYOUTS), re.I)
_REWRITES = {
    rf"^({_YEAR})[-: ]?[Mm]?(\d\d?)$": r"\1-\2",
    rf"^({_YEAR})[-: ]?[Qq]([1-4])$": lambda match: f"{match[1]}-{3 * int(match[2]) - 2}",
    rf"^[Qq]([1-4])[-/ ]?({_YEAR})$": lambda match: f"{match[2]}-{3 * int(match[1]) - 2}",
    rf"^({_YEAR})-?[Ww](\d\d?)$": lambda match: str(
        datetime.date.fromisocalendar(int(match[1]), int(match[2]), 1)
    ),
    rf"(?i)^({_MONTH})[-/. ']*(\d\d)$": r"1 \1 \2",
    r"^[Qq]([1-4])[-/ ']+(\d\d)$": lambda match: f"{3 * int(match[1]) - 2}/1/{match[2]}",
}


def is_dated(index: pd.Index | None) -> bool:
    """Whether labels are dates by their type."""
    if index is None or isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | xr.CFTimeIndex):
        return index is not None
    return index.dtype.kind == "M" or index.inferred_type in ("date", "datetime")


def as_dates(index: pd.Index) -> pd.Index:
    """Labels that stand for dates as a DatetimeIndex. Periods, cftime and all others stay."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | xr.CFTimeIndex) or not len(index):
        return index
    if isinstance(index, pd.CategoricalIndex):
        return as_dates(pd.Index(np.asarray(index)))
    try:
        if isinstance(index, pd.MultiIndex):
            parts = index.to_frame(index=False).rename(columns=lambda name: str(name).lower())
            if "quarter" in parts and "month" not in parts:
                parts["month"] = 3 * parts.pop("quarter") - 2
            return pd.DatetimeIndex(pd.to_datetime(parts.assign(day=parts.get("day", 1))))
        if is_dated(index):
            zones = {getattr(label, "tzinfo", None) for label in index}
            return pd.DatetimeIndex(pd.to_datetime(list(index), utc=len(zones) > 1))
        if index.inferred_type == "string" and all(map(_TEXT_DATE.fullmatch, index.dropna())):
            return _from_text(index.astype(object))
    except (ValueError, TypeError, OverflowError):
        pass
    return index


def _from_text(text: pd.Index) -> pd.DatetimeIndex:
    """01/02/2024 is read in the way that puts the labels in order, and most evenly."""
    for pattern, replacement in _REWRITES.items():
        text = text.str.replace(pattern, replacement, regex=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the order of day and month
        readings = [
            pd.to_datetime(text, format="mixed", dayfirst=dayfirst, utc=True).tz_localize(None)
            for dayfirst in ((False,) if re.match(_YEAR, text[0]) else (False, True))
        ]
    if not re.search(_YEAR, text[0]):  # a year of two digits is not in the future
        last, century = datetime.date.today().year + 1, pd.DateOffset(years=100)
        readings += [dates.where(dates.year <= last, dates - century) for dates in readings]

    def disorder(dates: pd.DatetimeIndex) -> tuple[bool, float]:
        in_order = dates.is_monotonic_increasing or dates.is_monotonic_decreasing
        return not in_order, float(np.abs(np.diff(dates.asi8)).max(initial=0))

    return min(readings, key=disorder)
