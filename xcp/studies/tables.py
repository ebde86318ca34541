"""The result of a study as a table of text."""

import numpy as np
import pandas as pd
import xarray as xr


def format_study(result: xr.Dataset) -> str:
    """A line that explains the table, and the table."""
    study = result.attrs["study"]
    if study == "size":
        cells = xr.apply_ufunc(
            np.vectorize(_size_cell, otypes=[object]),
            *(result[name] for name in ("rejection_rate", "standard_error", "paper")),
        )
        caption = "Share of panels rejected at 5% +/- its standard error (the paper's share)"
        return _table(caption, cells, ["design", "eps", "errors", "kind", "n"], "ratio")
    if study == "french":
        cells = xr.apply_ufunc(
            np.vectorize("{:.4f} ({:.4f})".format, otypes=[object]),
            result["pvalue"],
            result["pvalue_holm"],
        )
        sizes = "".join(_window_line(result.sel(window=name)) for name in result["window"].values)
        caption = "P-value (Holm-adjusted across the four coefficients)"
        return _table(caption, cells, ["window", "kind", "calibration"], "contrast") + "\n" + sizes
    cells = result["power"].copy(data=np.char.mod("%.3f", result["power"].values))
    caption = "Power at 5%, by the drift that the signal gives the scan"
    return _table(caption, cells, [str(dim) for dim in cells.dims if dim != "drift"], "drift")


def _window_line(window: xr.Dataset) -> str:
    name, dates, last, assets = (
        window[key].item() for key in ("window", "dates", "last_month", "assets")
    )
    levels, squares = window["fail_ljung_box"].values.astype(int)
    return (
        f"\n{name}: {dates} months to {last}, {assets} portfolios; once filtered, {levels} fail "
        f"Ljung-Box at 5%, and {squares} in squares"
    )


def _size_cell(rate: float, standard_error: float, paper: float) -> str:
    ours = f"{rate:.3f} +/- {standard_error:.3f}"
    return ours if np.isnan(paper) else f"{ours} ({paper:.3f})"


def _table(caption: str, cells: xr.DataArray, rows: list[str], column: str) -> str:
    frame = pd.DataFrame(
        cells.transpose(*rows, column).values.reshape(-1, cells.sizes[column]),
        index=pd.MultiIndex.from_product([cells[dim].values for dim in rows], names=rows),
        columns=pd.Index(cells[column].values, name=column),
    )
    return f"{caption}\n\n{frame.to_string()}"
