"""Choose the summary and the plot for a result."""

from importlib import import_module
from typing import Any

import pandas as pd
import xarray as xr

from xcp.errors import InputError
from xcp.graph.runtime.schedulers import run
from xcp.report.document import Summary

ANALYSES = ("scan", "locate")


def computed(result: xr.Dataset, progress: bool = True) -> xr.Dataset:
    if result.attrs.get("analysis") not in ANALYSES:
        raise InputError(
            "This Dataset is not a result of scan or locate: it has no 'analysis' attribute. "
            "To test a panel, select its DataArray, as in ds['returns'].cp.scan(...)."
        )
    if "contrast" not in result.coords:  # selected with drop=True
        result = result.assign_coords(contrast="the contrast")
    return run(result, progress) if result.chunks else result


def summarise(result: xr.Dataset) -> Summary:
    result = computed(result)
    return import_module(f"xcp.report.{result.attrs['analysis']}_summary").summarise(result)


def tabulate(result: xr.Dataset) -> pd.DataFrame:
    """The findings of a computed result, for a spreadsheet."""
    return import_module(f"xcp.report.{result.attrs['analysis']}_summary").tabulate(result)


def plot(result: xr.Dataset, **options: Any) -> Any:
    result = computed(result)
    return import_module(f"xcp.report.{result.attrs['analysis']}_plot").plot(result, **options)
