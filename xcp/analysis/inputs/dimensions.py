"""Which dimension is time, which are assets, and which broadcast."""

from collections.abc import Hashable
from typing import Any

import pandas as pd
import xarray as xr

from xcp.analysis.inputs.dates import dated_dims
from xcp.errors import InputError


def _named_asset_dims(panel: xr.DataArray, asset_dim: Any) -> list[Hashable]:
    names = list(asset_dim) if isinstance(asset_dim, list | tuple | set) else [asset_dim]
    for name in [name for name in names if name not in (*panel.dims, None)]:
        raise InputError(f"asset_dim={name!r} is not among the panel's dimensions {panel.dims}.")
    return [dim for dim in panel.dims if dim in names]


def find_time_dim(panel: xr.DataArray, design: Any = None, asset_dim: Any = None) -> Hashable:
    """The dimension shared with the design, else `time`, else the only one that it can be."""
    assets = _named_asset_dims(panel, asset_dim)
    free = [dim for dim in panel.dims if dim not in assets]
    offered: list[Hashable] = []
    if isinstance(design, xr.DataArray | xr.Dataset):
        # Both may have an `asset` dimension, so offer only the design's time if that is plain.
        offered = ["time"] if "time" in design.dims else dated_dims(design) or list(design.dims)
    elif isinstance(design, pd.DataFrame | pd.Series):
        offered = [design.index.name]
    shared = [dim for dim in free if dim in offered]
    if "time" in assets:
        raise InputError("asset_dim names 'time'. Name the dimension of the series instead.")
    dated = [dim for dim in dated_dims(panel) if dim in free]
    for choices in {*shared} & {*dated}, shared, {"time"} & {*free}, dated, free:
        if len(choices) == 1:
            return next(iter(choices))
    raise InputError(
        f"Cannot tell which of the panel's dimensions {panel.dims} is time. Rename it to 'time', "
        "give the design a dimension of the same name, or name the other with asset_dim."
    )


def find_asset_dims(
    panel: xr.DataArray, time_dim: Hashable, asset_dim: Any = None
) -> list[Hashable]:
    others = [dim for dim in panel.dims if dim != time_dim]
    if asset_dim is None and len(others) > 1:
        raise InputError(
            f"The panel has several dimensions besides {time_dim!r}: {tuple(others)}. Say which "
            f"hold the assets, as in asset_dim={others[-1]!r} or asset_dim={others!r}; the rest "
            "broadcast. asset_dim=[] (--each) tests each series alone."
        )
    return others if asset_dim is None else _named_asset_dims(panel, asset_dim)
