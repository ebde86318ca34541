"""Where dates lie in time and in its cycles: what `trend`, `season` and `harmonic` are made of."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcp.analysis.inputs.labels import as_dates
from xcp.errors import InputError

DAYS_IN_YEAR = {"360_day": 360, "noleap": 365, "all_leap": 366}
MONTH = 27.5  # days: a step this long is a whole number of months
DATED = (pd.DatetimeIndex, xr.CFTimeIndex)


def _axis(labels: pd.Index, first_row: int) -> Any:
    """Dates on the local clock; else numbers, which for mere names are the rows'."""
    if labels.dtype.kind in "iu":  # such as 192607
        stamps = as_dates(labels.astype(str)) if 160_000 < labels.min() < 23_000_000 else None
        labels = stamps if isinstance(stamps, pd.DatetimeIndex) else labels
    labels = as_dates(labels)
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if isinstance(labels, DATED):
        return labels.tz_localize(None) if isinstance(labels, pd.DatetimeIndex) else labels
    if labels.dtype.kind == "m":
        return np.asarray(labels / pd.Timedelta(days=1), float)
    if labels.dtype.kind in "iuf":
        return np.asarray(labels, float)
    return first_row + np.arange(len(labels), dtype=float)


def _days(axis: Any) -> np.ndarray:
    """Days since 1970 in the dates' own calendar; numbers stay as they are."""
    if isinstance(axis, xr.CFTimeIndex):
        epoch = axis[0].replace(year=1970, month=1, day=1, hour=0, minute=0, second=0)
        return np.array([(date - epoch) / datetime.timedelta(days=1) for date in axis.values])
    if isinstance(axis, pd.DatetimeIndex):
        return (axis.values - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    return axis


def _name(axis: Any) -> str:
    return getattr(axis, "calendar", "standard") if isinstance(axis, DATED) else "none"


@dataclass(frozen=True)
class Calendar:
    """A panel's time axis, in plain numbers that can place later dates too."""

    name: str  # as in the CF conventions, or "none" for labels that are not dates
    origin: float  # the first label; for dates, in days since 1970
    step: float  # the usual distance between labels

    @classmethod
    def of(cls, labels: pd.Index) -> "Calendar":
        axis = _axis(labels, 0)
        times = _days(axis)
        steps = np.diff(np.unique(times))
        step = np.quantile(steps, 0.5, method="lower") if len(steps) else 1.0
        if len(steps) and not isinstance(axis, DATED):  # 1969.08 and 1969.17 were rounded
            step = steps.sum() / np.rint(steps / step).sum()
        return cls(_name(axis), float(times.min()), float(step))

    @property
    def year(self) -> float:
        return 1 if self.name == "none" else DAYS_IN_YEAR.get(self.name, 365.25)

    def axis(self, labels: pd.Index, first_row: int = 0) -> Any:
        axis = _axis(labels, first_row)
        if _name(axis) != self.name:
            raise InputError(
                f"The new dates' calendar is {_name(axis)!r}, and the formula's is {self.name!r}. "
                "Label them as the earlier dates were."
            )
        return axis

    def elapsed(self, axis: Any) -> np.ndarray:
        """Time since the origin: in years for dates, and else in the labels' own units."""
        return (_days(axis) - self.origin) / self.year

    def position(self, axis: Any, k: float, whole: bool = False) -> np.ndarray:
        """Each date's place in a cycle of k parts, from 0 up to k.

        `whole` asks for whole months or weeks, as seasons need. docs/formulas.md has the rules.
        """
        days = _days(axis)
        if self.name == "none":
            return np.rint((days - self.origin) / self.step) % k
        length, clock = k * self.step, days % 1
        if np.isclose(length, 1, rtol=1e-3) or (k == 24 and self.step < 1):
            return k * clock
        if np.isclose(length, 7, rtol=1e-3) or (k in (5, 7) and self.step < 2):
            return (days + 3) % 7 * (1 if k == 5 else k / 7)  # 1970 began on a Thursday
        month = np.asarray(axis.month) - 1
        counts_days = self.step < 2 and (250 <= k <= 262 or 360 <= k <= 366)
        if k in (4, 12) or counts_days or (52 <= k <= 53 and self.step < MONTH):
            if self.step >= MONTH or (whole and k <= 12):
                return k * month / 12
            day = np.asarray(axis.strftime("%j"), int) - 1
            if whole:  # weeks, of which the last takes the odd days
                return np.minimum(day // (1 if counts_days else 7), k - 1)
            days_in_year = DAYS_IN_YEAR.get(self.name) or 365 + np.asarray(_is_leap(axis))
            return k * (day + clock) / days_in_year
        if self.step >= MONTH:
            return (12 * np.asarray(axis.year) + month) // round(12 * self.step / self.year) % k
        return np.rint((days - self.origin) / self.step) % k


def _is_leap(axis: Any) -> Any:
    if isinstance(axis, pd.DatetimeIndex):
        return axis.is_leap_year
    return [date.replace(month=2, day=1).daysinmonth == 29 for date in axis.values]
