"""The paper's figures, from the result of a study."""

import itertools
from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xcp.errors import InputError
from xcp.report.rolling_plot import plot_rolling

_MARKERS = "os^Dv"
_PREFIXES = {"n": "n = ", "ratio": "p/n = ", "eps": "eps = "}


def plot_study(result: xr.Dataset) -> Figure:
    """Draw the paper's figure for a study.

    Parameters
    ----------
    result : xarray.Dataset
        What a study returned. To draw a part of it, select with lists: ``result.sel(n=[200])``.

    Returns
    -------
    matplotlib.figure.Figure
        For the size study, the Q–Q plot of ``disc`` against its limit. For the power and rivals
        studies, the power curves. For the French study, the rolling coefficients.

    Examples
    --------
    >>> from xcp.studies import plot_study, rivals_study
    >>> result = rivals_study(n=[40], ratios=[0.2], panels=5, draws=19)
    >>> len(plot_study(result).axes)
    6
    """
    study = getattr(result, "attrs", {}).get("study")
    if study == "size":
        return _quantile_plot(result)
    if study == "power":
        return _curves(result, "kind", ["design", "change", "eps"], ["n", "ratio"], "power")
    if study == "rivals":
        rows, columns = ["shift", "n", "ratio"], ["covariance"]
        return _curves(result, "test", rows, columns, "size-adjusted power")
    if study == "french":
        return plot_rolling(result["coefficient"], highlight=3)
    raise InputError("result must be the Dataset that one of the studies in xcp.studies returns.")


def _facets(
    result: xr.Dataset, rows: list[str], columns: list[str], height: float
) -> tuple[Figure, Iterator[tuple[Axes, xr.Dataset]]]:
    """A figure, and each of its axes with the part of the result that belongs there."""
    dims = rows + columns
    result = result.expand_dims([dim for dim in dims if dim not in result.dims])
    n_rows, n_columns = (int(np.prod([result.sizes[d] for d in side])) for side in (rows, columns))
    figure, axes = plt.subplots(
        n_rows,
        n_columns,
        squeeze=False,
        sharey=True,
        figsize=(1 + 3.2 * n_columns, 0.8 + height * n_rows),
        layout="constrained",
    )
    cells = []
    for labels in itertools.product(*(result[dim].values for dim in dims)):
        cells.append(result.sel(dict(zip(dims, labels, strict=True))))
        words = [f"{_PREFIXES.get(d, '')}{label}" for d, label in zip(dims, labels, strict=True)]
        axes.flat[len(cells) - 1].set_title(", ".join(words), fontsize=8)
    return figure, zip(axes.flat, cells, strict=True)


def _curves(
    result: xr.Dataset, line: str, rows: list[str], columns: list[str], ylabel: str
) -> Figure:
    figure, facets = _facets(result, rows, columns, height=2.0)
    for ax, cell in facets:
        for label, marker in zip(cell[line].values, itertools.cycle(_MARKERS)):
            power = cell["power"].sel({line: label})
            ax.plot(cell["signal"], power, marker=marker, markersize=3, label=label)
        ax.set_ylim(0, 1.03)
        ax.locator_params(axis="x", nbins=4)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.supxlabel("signal, c")
    figure.supylabel(ylabel)
    return figure


def _quantile_plot(result: xr.Dataset) -> Figure:
    papers_choice = {"design": "structured", "errors": "normal", "eps": 0.1, "kind": "disc"}
    for dim, label in papers_choice.items():
        if dim in result.dims:
            result = result.sel({dim: label}) if label in result[dim] else result.isel({dim: 0})
    levels = np.arange(1, 200) / 200
    figure, facets = _facets(result, [], ["n"], height=3.2)
    for ax, cell in facets:
        limit = np.quantile(cell["null_statistic"], levels)
        for ratio in cell["ratio"].values:
            observed = np.quantile(cell["statistic"].sel(ratio=ratio), levels)
            ax.plot(limit, observed, ".", markersize=3, label=f"p/n = {ratio}")
        ax.axline((limit[0], limit[0]), slope=1, color="0.5", linewidth=0.8)
        ax.set_xlabel("quantile of the limit")
    figure.axes[0].set_ylabel("quantile of the statistic")
    figure.axes[0].legend(frameon=False)
    design, errors, eps, kind = (result[dim].item() for dim in papers_choice)
    figure.suptitle(f"{kind}: {design} design, {errors} errors, eps = {eps}", fontsize=10)
    return figure
