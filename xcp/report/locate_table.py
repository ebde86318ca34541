"""Dated breaks, with a row for each."""

import numpy as np
import pandas as pd
import xarray as xr

from xcp.report.advice import advice
from xcp.report.findings import asset_dims, asset_name, flag, largest_first

MOST_MOVERS = 3
DATES = ("last_before", "first_after", "lower", "upper")


def breaks(result: xr.Dataset) -> pd.DataFrame:
    """Those that can be reported: neither padding, nor of a place whose verdict is withheld."""
    places, assets = result.n_breaks.dims, asset_dims(result)
    sizes = {**result.n_breaks.sizes, "breakpoint": result.sizes.get("breakpoint", 1)}
    is_shown = (result.position >= 0) & ~flag(result, "withheld")
    index = np.nonzero(is_shown.variable.set_dims(sizes).values)

    def pick(values: xr.DataArray) -> xr.Variable:
        wide = sizes | {dim: result.sizes[dim] for dim in assets if dim in values.dims}
        picks = tuple(xr.Variable("row", k) for k in index)
        return values.variable.set_dims(wide)[picks]

    columns = {dim: result.get_index(dim)[k] for dim, k in zip(places, index, strict=False)}
    columns |= {name: pick(result[name]).values for name in ("position", *DATES)}
    columns["n_moved"] = pick(
        (result.shift_pvalue_holm <= result.attrs["alpha"]).sum(assets)
    ).values
    columns["largest_movers"] = [
        ", ".join(asset_name(result, k) for k in largest_first(one)[:MOST_MOVERS])
        for one in pick(result.shift_statistic).values
    ]
    if "beyond_eps" in result:
        columns["beyond_eps"] = pick(result.beyond_eps).values
    return pd.DataFrame(columns)


def tabulate(result: xr.Dataset) -> pd.DataFrame:
    """A place whose verdict is withheld has one row, with the advice and no dates."""
    table, dims = breaks(result), result.n_breaks.dims
    if not (said := advice(result)):
        return table
    index = np.nonzero(np.atleast_1d(result.withheld.values))
    labels = {dim: result.get_index(dim)[k] for dim, k in zip(dims, index, strict=False)}
    withheld = pd.DataFrame(labels | {"advice": [str(said)] * len(index[0])})
    nullable = {name: "Int64" for name, dtype in table.dtypes.items() if dtype.kind == "i"}
    table = table.astype(nullable).assign(advice="")
    return pd.concat([withheld, table], ignore_index=True)
