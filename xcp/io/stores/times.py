"""The times of a netCDF file or a Zarr store, where xarray's own decoding falls short."""

import re
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcp.io.tables.dates import without_zone

_UNITS = re.compile(r"\s*(month|year)s? since (\d{1,4})(?:-(0?[1-9]|1[0-2])\b)?", re.I)


class _TimeCoder(xr.coders.CFDatetimeCoder):
    """Reads months and years since a date, and keeps far-off dates as NumPy's own.

    A month is labelled by its first day. Counts that share a month stay numbers.
    """

    def _decode_days(self, variable: xr.Variable, name: Hashable | None) -> xr.Variable:
        if variable.dims != (name,) or variable.attrs.get("calendar") != "proleptic_gregorian":
            return super().decode(variable, name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)  # of a finer unit
            dates = xr.coders.CFDatetimeCoder(time_unit="us").decode(variable, name)
            if dates.dtype.kind != "M":
                return dates
            return dates.copy(data=without_zone(pd.DatetimeIndex(dates.values)).to_numpy())

    def decode(self, variable: xr.Variable, name: Hashable | None = None) -> xr.Variable:
        units = _UNITS.match(str(variable.attrs.get("units")))
        if units is None:
            return self._decode_days(variable, name)
        if variable.dims != (name,):
            return variable
        unit, year, month = units.groups("1")
        counts = variable.values.astype(float) * (12 if unit.lower() == "year" else 1)
        months = np.floor(counts + 0.01)  # a twelfth of a year is stored rounded
        if not (np.abs(months) < 1e6).all() or pd.Index(months).has_duplicates:
            return variable
        dates = np.datetime64(f"{year:0>4}-{month:0>2}") + months.astype(np.int64)
        return xr.Variable(variable.dims, without_zone(pd.DatetimeIndex(dates.astype("M8[s]"))))


# A variable whose units are "days" is a series of numbers, unless xarray saved it as durations.
DECODING: dict[str, Any] = {
    "decode_coords": "all",
    "decode_times": _TimeCoder(),
    "decode_timedelta": xr.coders.CFTimedeltaCoder(decode_via_units=False),
}
