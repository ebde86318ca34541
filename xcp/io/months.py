"""Times counted in months or years since a date: common in climate files, and refused by xarray."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xcp.io.dates import without_zone

_UNITS = re.compile(r"\s*(month|year)s? since (\d{1,4})(?:-(0?[1-9]|1[0-2])\b)?", re.I)


class MonthCoder(xr.coders.CFDatetimeCoder):
    """Labels each time by the first day of its month. Counts that share a month stay numbers."""

    def decode(self, variable: xr.Variable, name: Hashable | None = None) -> xr.Variable:
        units = _UNITS.match(str(variable.attrs.get("units")))
        if units is None:
            return super().decode(variable, name)
        if variable.dims != (name,):
            return variable
        unit, year, month = units.groups("1")
        counts = variable.values.astype(float) * (12 if unit.lower() == "year" else 1)
        months = np.floor(counts + 0.01)  # a twelfth of a year is stored rounded
        if not (np.abs(months) < 1e6).all() or pd.Index(months).has_duplicates:
            return variable
        dates = np.datetime64(f"{year:0>4}-{month:0>2}") + months.astype(np.int64)
        return xr.Variable(variable.dims, without_zone(pd.DatetimeIndex(dates.astype("M8[s]"))))
