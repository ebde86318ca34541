"""Work on each asset's own series, for a panel of any layout, in memory or lazy."""

import math
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

from xcp.analysis.inputs.dimensions import find_time_dim
from xcp.analysis.inputs.problem import Problem, match_inputs
from xcp.core.names import Names
from xcp.errors import InputError

GAP_POLICIES = ("raise", "skip")
VALUES_PER_TASK = 2**22


def match_series(panel: xr.DataArray, design: Any, asset_dim: Any) -> Problem:
    """As for a scan, but every dimension other than time holds assets."""
    time_dim = find_time_dim(panel, design, asset_dim)
    return match_inputs(panel, design, None, [dim for dim in panel.dims if dim != time_dim])


def whole_series(problem: Problem, most_assets: int) -> xr.DataArray:
    """The panel in chunks that hold every date of a few assets."""
    room = max(1, min(most_assets, VALUES_PER_TASK // max(problem.n_rows, 1)))
    chunks: dict[Hashable, int] = {problem.time_dim: -1}
    for dim in reversed(problem.asset_dims):
        stored = max(problem.panel.chunksizes.get(dim, [problem.panel.sizes[dim]]))
        chunks[dim] = max(1, min(room, stored))
        room //= chunks[dim]
    return problem.panel.chunk(chunks)


def map_series(
    function: Callable[..., np.ndarray],
    problem: Problem,
    panel: xr.DataArray,
    output: dict[Hashable, int],
    **options: Any,
) -> xr.DataArray:
    """Call ``function(series, columns, names, **options)`` on asset × time tables of `panel`.

    `columns` numbers the assets for `names`. `output` has the size of each dimension that the
    function returns after the assets.
    """
    shape = [panel.sizes[dim] for dim in problem.asset_dims]
    columns = xr.Variable(problem.asset_dims, np.arange(math.prod(shape)).reshape(shape))
    return xr.apply_ufunc(
        _on_table,
        panel,
        columns,
        kwargs={"function": function, "names": problem.names, **options},
        input_core_dims=[[problem.time_dim], []],
        output_core_dims=[list(output)],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": output},
        keep_attrs="drop_conflicts",
    ).drop_attrs(deep=False)


def _on_table(
    block: np.ndarray, columns: np.ndarray, function: Callable[..., np.ndarray], **options: Any
) -> np.ndarray:
    # One layout for every source, so that sums round alike.
    table = np.ascontiguousarray(block, float).reshape(-1, block.shape[-1])
    result = function(table, np.ravel(columns), **options)
    return result.reshape(block.shape[:-1] + result.shape[1:])


def refuse_gaps(series: np.ndarray, columns: np.ndarray, names: Names) -> None:
    for asset, row in np.argwhere(~np.isfinite(series))[:1]:
        raise InputError(
            f"{describe_asset(names, columns[asset])} is missing or infinite at {names.date(row)}. "
            'Pass missing="skip" to use the dates that each asset has, or select a window '
            "without gaps."
        )


def describe_asset(names: Names, column: int) -> str:
    return f"The asset {names.asset(column)}" if names.assets else "The series"
