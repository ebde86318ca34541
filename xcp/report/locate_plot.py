"""The regimes, the intervals around their dates, and the assets that moved most."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from xcp.analysis.results.padding import without_padding
from xcp.core.checks import whole_number
from xcp.errors import InputError
from xcp.report import facts
from xcp.report.axes import LIMIT, panels, time_positions
from xcp.report.document import printable
from xcp.report.findings import asset_name, largest_first
from xcp.report.locate_summary import confidence, subject

MOST_IN_GREY = 150
LONGEST_NAME = 28
GREY, BAND = "#c4c9cf", "#f6d98b"


def _levels(result: xr.Dataset) -> NDArray[np.float64]:
    """Contrast × regime × asset. A coefficient with no weight may be NaN, and must not count."""
    weights = np.atleast_2d(result.theta.values)
    table = result.coefficient.values.reshape(result.sizes["regime"], weights.shape[1], -1)
    return np.array([np.einsum("j,rja->ra", row[row != 0], table[:, row != 0]) for row in weights])


def _mover_columns(result: xr.Dataset, count: int) -> list[int]:
    """The clearest mover of each break, then the second clearest of each, and so on."""
    statistics = result.shift_statistic.values
    strongest = np.argsort([-np.nan_to_num(one).max() for one in statistics])
    ranked = [
        (rank, order, int(column))
        for order, k in enumerate(strongest)
        for rank, column in enumerate(largest_first(statistics[k])[:count])
    ]
    return list(dict.fromkeys(column for _, _, column in sorted(ranked)))[:count]


def _draw(axes: Axes, result: xr.Dataset, levels: NDArray[Any], movers: list[int]) -> None:
    dates = result[result.regime_of_date.dims[0]]
    time, position = time_positions(axes, dates.values), result.position.values
    edges = time[[0, *position, -1]]
    paths = np.vstack([levels, levels[-1:]])
    some = paths[:, :: -(-paths.shape[1] // MOST_IN_GREY)]
    axes.step(edges, some, where="post", color=GREY, linewidth=0.6)
    for rank, column in enumerate(movers):
        axes.step(edges, paths[:, column], where="post", color=f"C{rank}", linewidth=1.7, zorder=3)
    bounds = (dates.to_index().get_indexer_for(result[end].values) for end in ("lower", "upper"))
    for at, first, last in zip(position, *bounds, strict=True):
        axes.axvspan(time[first], time[last], color=BAND, alpha=0.7, zorder=0)
        axes.axvline(time[at], color=LIMIT, linestyle="--", linewidth=0.8)
    axes.set_xlim(time[0], time[-1])


def _key(result: xr.Dataset, movers: list[int]) -> tuple[list[Any], list[str]]:
    handles: list[Any] = [Line2D([], [], color=f"C{k}", linewidth=1.7) for k in range(len(movers))]
    names = [printable(asset_name(result, column)) for column in movers]
    names = [k if len(k) <= LONGEST_NAME else k[: LONGEST_NAME - 3] + "..." for k in names]
    if result.n_assets > len(movers):
        handles.append(Line2D([], [], color=GREY))
        names.append("other assets" if movers else "assets")
    if result.position.size:
        handles += [Line2D([], [], color=LIMIT, linestyle="--", linewidth=0.8), Patch(color=BAND)]
        names += ["first date after a break", f"{confidence(result)} interval"]
    return handles, names


def _refuse_selections(result: xr.Dataset) -> None:
    recorded = facts.recorded_input(result)
    whole = {
        "break and regime": (result.sizes.get("regime"), result.sizes.get("breakpoint", -1) + 1),
        "regressor": (result.sizes.get("regressor"), len(recorded["regressors"])),
        "date": (result.regime_of_date.size, recorded["sizes"][recorded["time_dim"]]),
    }
    for name in (name for name, (held, needed) in whole.items() if held != needed):
        raise InputError(
            f"A plot needs every {name}. Plot the result before selecting, or select along "
            "contrast or the assets."
        )


def plot(result: xr.Dataset, ax: Any = None, movers: int = 5) -> Figure:
    """One panel for each contrast, with every asset's value of it in each regime."""
    result = result.squeeze([dim for dim in result.n_breaks.dims if result.sizes[dim] == 1])
    if result.n_breaks.ndim:
        raise InputError(
            f"A plot shows the breaks of one panel, and this result holds {result.n_breaks.size}. "
            f"Select one, as in .isel({result.n_breaks.dims[0]}=0)."
        )
    result = without_padding(result)
    _refuse_selections(result)
    columns = _mover_columns(result, whole_number("movers", movers, 0))
    names = np.atleast_1d(result.contrast.values)
    figure, axes = panels(len(names), ax)
    for each, name, levels in zip(axes, names, _levels(result), strict=True):
        _draw(each, result, levels, columns)
        each.set_title(printable(str(name)), loc="left", fontsize=11, parse_math=False)
        each.set_ylabel("coefficient")
    handles, labels = _key(result, columns)
    # Names are set afterwards, since a legend may drop one that starts with an underscore.
    style: dict[str, Any] = {"labels": ["-"] * len(labels), "frameon": False, "fontsize": 9}
    if ax is None:
        count = result.position.size
        found = facts.counted(count, "break") if count else "No break"
        figure.suptitle(printable(f"{found} in {subject(result)}"), parse_math=False)
        legend = figure.legend(handles=handles, loc="outside lower center", ncols=4, **style)
    else:
        legend = axes[0].legend(handles=handles, **style)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
    return figure
