"""Choose the summary, the table and the plot for a result.

Each of `ANALYSES` has three modules here: `<analysis>_summary`, `_table` and `_plot`.
"""

from importlib import import_module
from typing import Any

import pandas as pd
import xarray as xr

from xcp.errors import InputError
from xcp.graph.runtime.schedulers import run
from xcp.report.document import Summary

ANALYSES = ("scan", "locate", "monitor")


def computed(result: xr.Dataset, progress: bool = True) -> xr.Dataset:
    if result.attrs.get("analysis") not in ANALYSES:
        raise InputError(
            "This Dataset is not a result of scan, locate or monitor: it has no 'analysis' "
            "attribute. To test a panel, select its DataArray, as in ds['returns'].cp.scan(...)."
        )
    if "contrast" not in result.coords:  # selected with drop=True
        result = result.assign_coords(contrast="the contrast")
    return run(result, progress) if result.chunks else result


def _view(result: xr.Dataset, view: str) -> Any:
    """Imported late, since plots need Matplotlib, which is slow to load."""
    return import_module(f"xcp.report.{result.attrs['analysis']}_{view}")


def summarise(result: xr.Dataset) -> Summary:
    result = computed(result)
    return _view(result, "summary").summarise(result)


def tabulate(result: xr.Dataset) -> pd.DataFrame:
    result = computed(result)
    return _view(result, "table").tabulate(result)


def plot(result: xr.Dataset, **options: Any) -> Any:
    result = computed(result)
    return _view(result, "plot").plot(result, **options)


def plot_map(result: xr.Dataset, **options: Any) -> Any:
    from xcp.report import map_plot

    return map_plot.plot(computed(result), **options)


def best_plot(result: xr.Dataset) -> Any:
    """A map for a grid that has one, and else the usual plot."""
    from xcp.report.map_plot import has_map

    result = computed(result)
    return plot_map(result) if has_map(result) else plot(result)
