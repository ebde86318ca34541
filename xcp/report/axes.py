"""What the plots share: a time axis for any labels, and text that is never read as maths."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray

from xcp.core.names import show_label
from xcp.errors import InputError

MOST_PANELS = 24
QUIET, LOUD, LIMIT = "#4c6a87", "#c0392b", "#333333"


def wall_clock(time: xr.DataArray) -> NDArray[Any]:
    """The labels as an array, in local time if they have a time zone."""
    if isinstance(time.dtype, pd.DatetimeTZDtype):
        return time.to_index().tz_localize(None).to_numpy()
    return time.values


def time_positions(axes: Axes, labels: NDArray[Any]) -> NDArray[Any]:
    """Set up the x axis for these time labels, and say where each one lies on it."""
    if labels.dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=9)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    if labels.dtype.kind in "Miuf":
        return labels

    def tick(position: float, _: Any) -> str:
        inside = 0 <= position < len(labels)
        return show_label(labels[int(position)]).replace("$", r"\$") if inside else ""

    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.xaxis.set_major_formatter(FuncFormatter(tick))
    return np.arange(len(labels))


def panels(count: int, given: Axes | Sequence[Axes] | None) -> tuple[Figure, list[Axes]]:
    """`count` axes that share time: the user's, or a new figure's."""
    if given is not None:
        axes = list(np.ravel(np.array(given, object)))
        if len(axes) != count:
            raise InputError(f"ax holds {len(axes)} axes, and this plot needs {count}.")
        return axes[0].get_figure(), axes
    if count > MOST_PANELS:
        raise InputError(
            f"This result needs {count} panels, and a plot holds {MOST_PANELS}. "
            "Select a part of it first, with .sel."
        )
    columns = 1 if count < 4 else 2
    rows = -(-count // columns)
    size = (7.5 if columns == 1 else 10.5, 1.0 + 2.2 * rows)
    figure, grid = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for spare in grid.flat[count:]:
        spare.remove()
    for each in grid.flat[:count]:
        each.spines[["top", "right"]].set_visible(False)
    return figure, list(grid.flat[:count])
