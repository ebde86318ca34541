"""D for every triple."""

from typing import Any

import dask.array as da
import xarray as xr

from xcp.analysis.inputs.call import matched
from xcp.analysis.results.assembly import carried_coords, provenance, refuse_clashes
from xcp.analysis.scan import plan_work
from xcp.errors import InputError
from xcp.graph.fitting import fit_panel
from xcp.graph.tiles import lazy_surface, prepare_tiles

RECORDED = ("kind", "eps", "step", "robust", "balance", "ridge")
DIMS = ("contrast", "start", "split", "end")


def surface(
    panel: xr.DataArray, design: Any, theta: Any, asset_dim: Any, **options: Any
) -> xr.DataArray:
    problem, settings = matched(panel, design, theta, asset_dim, options | {"rng": 0, "draws": 0})
    if settings.drops_dates:
        raise InputError(
            f'missing="{settings.missing}" would change the labels of a surface after it is built. '
            f"Drop the dates with gaps first, with .dropna({problem.time_dim!r})."
        )
    if problem.fixed:
        raise InputError(
            "surface does not take fixed regressors, since their scan leaves most triples out. "
            "Use the profile that scan returns, or leave fixed out."
        )
    refuse_clashes(problem.broadcast_dims, DIMS)
    work, contrasts = plan_work(problem, settings), problem.contrasts
    tables = []
    for part in problem.panel_sources(scatter=False):
        fit = fit_panel(part, problem.design_source(), problem.lazy_names, settings)
        tables.append(lazy_surface(fit, prepare_tiles(fit, contrasts.matrix), work))
    values = da.stack(tables).reshape(*problem.broadcast_shape, *tables[0].shape)

    grid, time = work.grid, problem.names.time
    coords = carried_coords(problem, problem.broadcast_dims, DIMS)
    result = xr.DataArray(values, coords, (*problem.broadcast_dims, *DIMS), "statistic")
    result = result.assign_coords(
        contrast=list(contrasts.labels),
        start=time.at(grid.cuts[grid.starts]),
        split=time.at(grid.cuts[grid.splits]),
        end=time.at(grid.cuts[grid.ends] - 1),
    )
    recorded = provenance("scan", problem, settings)
    result.attrs = {key: recorded[key] for key in RECORDED}
    return result.isel(contrast=0) if contrasts.is_single else result
