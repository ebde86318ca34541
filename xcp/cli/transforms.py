"""`--transform`: logarithms and differences along time."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xcp.core.names import show_label
from xcp.errors import InputError

TRANSFORMS = ("log", "diff", "logdiff", "pct")
DIFFERENCES = ("diff", "logdiff", "pct")


def transform(data: xr.DataArray, time_dim: Hashable, how: str | None, owner: str) -> xr.DataArray:
    """Transform rows that run oldest first. A difference is NaN at the first, and beside a gap."""
    if how not in TRANSFORMS:
        return data
    values = data.variable.astype(float)
    earlier = values.shift({time_dim: 1})
    if how != "diff":
        _refuse(data, earlier == 0 if how == "pct" else values <= 0, time_dim, how, owner)
    if how == "log":
        return data.copy(data=np.log(values.data))
    changed = values - earlier if how == "diff" else values / earlier
    if how != "diff":
        changed = changed - 1 if how == "pct" else changed.copy(data=np.log(changed.data))
    return data.copy(data=changed.data)


def _refuse(data: xr.DataArray, bad: xr.Variable, time_dim: Hashable, how: str, owner: str) -> None:
    if not bad.any():
        return
    place = dict(zip(bad.dims, np.unravel_index(int(bad.data.argmax()), bad.shape), strict=True))
    place[time_dim] -= how == "pct"
    where = ", ".join(f"{dim} {show_label(data[dim].values[k])}" for dim, k in place.items())
    way_out = "leave the series out with --columns"
    if owner == "design":
        way_out = "leave the design as it is with --design-transform none"
    raise InputError(
        f"The transform {how!r} needs {'values other than' if how == 'pct' else 'values above'} 0, "
        f"and the {owner} has {float(data[place]):g} at {where}. Use diff, or {way_out}."
    )
