"""The paper's plot of rolling coefficients."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from xcp.core.checks import whole_number
from xcp.errors import InputError

# More grey curves than this only fill the band that they already show.
_MOST_BACKGROUND_CURVES = 300


def plot_rolling(rolling: xr.DataArray, highlight: int) -> Figure:
    """One panel for each regressor: the assets in grey, and those that vary most in colour."""
    time_dim, regressor_dim = _time_dim(rolling), "regressor"
    highlight = whole_number("highlight", highlight, 0)
    rolling = rolling.compute()
    others = [dim for dim in rolling.dims if dim not in (time_dim, regressor_dim)]
    names = _asset_names(rolling, others)
    regressors = np.atleast_1d(rolling[regressor_dim].values)
    if regressor_dim not in rolling.dims:
        rolling = rolling.expand_dims(regressor_dim)
    curves = rolling.transpose(regressor_dim, *others, time_dim).values
    curves = curves.reshape(len(regressors), len(names), rolling.sizes[time_dim])
    if np.isnan(curves).all():
        raise InputError("These rolling coefficients are all NaN. Select dates with a full window.")

    index = rolling.get_index(time_dim)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    times = (index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index).to_numpy()
    on_rows = times.dtype.kind not in "Miuf"
    figure, axes = plt.subplots(
        len(regressors),
        squeeze=False,
        sharex=True,
        figsize=(9, 0.8 + 2 * len(regressors)),
        layout="constrained",
    )
    for ax, regressor, values in zip(axes[:, 0], regressors, curves, strict=True):
        _draw(ax, np.arange(len(times)) if on_rows else times, values, names, highlight)
        ax.set_ylabel(str(regressor), parse_math=False)
    axes[-1, 0].set_xlabel("row" if on_rows else time_dim, parse_math=False)
    figure.suptitle(f"Coefficients on centred windows of {rolling.attrs['window']} dates")
    return figure


def most_variable(curves: np.ndarray, count: int) -> np.ndarray:
    """The rows whose 5% and 95% quantiles lie furthest apart, widest first."""
    observed = np.flatnonzero(~np.isnan(curves).all(axis=1))
    if not observed.size:
        return observed
    low, high = np.nanquantile(curves[observed], [0.05, 0.95], axis=1)
    return observed[np.argsort(low - high, kind="stable")[:count]]


def _time_dim(rolling: xr.DataArray) -> str:
    time_dim = rolling.attrs.get("time_dim")
    if "window" not in rolling.attrs or "regressor" not in rolling.coords:
        raise InputError(
            "On a DataArray, cp.plot() draws only what cp.rolling_coefficients() returns. "
            "For a scan, call cp.plot() on the whole result; for a panel, use xarray's plot()."
        )
    if time_dim not in rolling.dims:
        raise InputError(f"cp.plot() needs the dimension {time_dim!r}. Select a range of dates.")
    return str(time_dim)


def _asset_names(rolling: xr.DataArray, dims: list) -> list[str]:
    labels = [rolling[dim].values for dim in dims]
    return [
        ", ".join(str(values[i]) for values, i in zip(labels, index, strict=True))
        for index in np.ndindex(*map(len, labels))
    ]


def _draw(
    ax: Axes, times: np.ndarray, curves: np.ndarray, names: list[str], highlight: int
) -> None:
    chosen = most_variable(curves, highlight)
    lines = [ax.plot(times, curves[i], linewidth=1.4)[0] for i in chosen]
    ax.xaxis.update_units(times)
    positions = np.asarray(ax.convert_xunits(times), dtype=float)
    background = curves[:: -(-len(curves) // _MOST_BACKGROUND_CURVES)]
    segments = [np.column_stack([positions, curve]) for curve in background]
    ax.add_collection(LineCollection(segments, colors="0.8", linewidths=0.5, zorder=1))
    ax.autoscale_view()
    if lines and any(names):
        # The names go in afterwards: Matplotlib may drop a label that starts with an underscore.
        legend = ax.legend(
            lines, ["asset"] * len(lines), loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        )
        for text, i in zip(legend.get_texts(), chosen, strict=True):
            text.set(text=names[i], parse_math=False)
