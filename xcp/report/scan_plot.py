"""Each contrast's profile against its critical value; or at a known date, the shifts."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xcp.report import facts
from xcp.report.advice import advice
from xcp.report.axes import (
    GREY,
    LIMIT,
    LOUD,
    MOST_PANELS,
    QUIET,
    headline,
    name_rows,
    panels,
    show_advice,
    time_positions,
    title,
    wall_clock,
)
from xcp.report.document import printable
from xcp.report.findings import (
    CHANGED,
    WITHHELD,
    adjusted_pvalue,
    asset_name,
    largest_first,
    verdicts,
)
from xcp.report.movers import by_contrast
from xcp.report.places_plot import plot_places
from xcp.report.scan_summary import is_adjusted, level

MOST_SHIFTS = 12


def _draw_profile(axes: Axes, test: xr.Dataset, finding: str, adjusted: bool) -> None:
    time = time_positions(axes, wall_clock(test[test.profile.dims[0]]))
    profile = test.profile.values
    scanned = np.isfinite(profile)
    style = {
        "color": LOUD if finding == CHANGED else QUIET,
        "marker": "o" if scanned.sum() < 30 else "",
    }
    axes.plot(time[scanned], profile[scanned], linewidth=1.3, markersize=3.5, **style)  # type: ignore[arg-type]
    if np.isfinite(test.critical_value) and finding != WITHHELD:
        label = f"{level(test)} critical value" + (", before adjustment" if adjusted else "")
        axes.axhline(
            float(test.critical_value), color=LIMIT, linestyle="--", linewidth=1, label=label
        )
    axes.set_xlim(time[0], time[-1])
    axes.set_ylabel("largest D")


def _draw_shifts(axes: Axes, test: xr.Dataset) -> None:
    """At a known date. In standard errors, since the assets' units may differ."""
    shifts, errors = (by_contrast(test, name)[0] for name in ("shift_estimate", "shift_error"))
    with np.errstate(all="ignore"):
        scores = np.where(errors > 0, shifts / errors, np.nan)
    order = largest_first(np.abs(scores))[:MOST_SHIFTS]
    bars = axes.barh(np.arange(len(order)), scores[order], 0.6, color=QUIET)
    axes.bar_label(bars, [f"{shifts[k]:+.3g}" for k in order], padding=3, fontsize=8)
    axes.axvspan(-2, 2, color=GREY, alpha=0.5, linewidth=0, zorder=0)
    name_rows(axes, [asset_name(test, k) for k in order])
    axes.use_sticky_edges = False
    axes.margins(x=0.12)
    axes.invert_yaxis()


def _draw(axes: Axes, test: xr.Dataset, name: str, adjusted: bool) -> None:
    finding = verdicts(test).item()
    if "shift_estimate" not in test:
        _draw_profile(axes, test, finding, adjusted)
    elif finding != WITHHELD:
        _draw_shifts(axes, test)
    if finding != WITHHELD and np.isfinite(pvalue := float(adjusted_pvalue(test))):
        kind = "adjusted p" if "pvalue_fdr" in test else "Holm p" if adjusted else "p"
        finding += f" ({kind} = {facts.show_pvalue(pvalue)})"
    title(axes, f"{name}: {finding}")


def plot(result: xr.Dataset, ax: Any = None) -> Figure:
    if ax is None and result.statistic.size > MOST_PANELS and result.n_dates.size > 1:
        return plot_places(result)
    dims, said = result.statistic.dims, advice(result)
    figure, axes = panels(result.statistic.size, ax)
    for each, (labels, test) in zip(axes, facts.places(result, dims), strict=True):
        name = labels if "contrast" in dims else [*labels, str(test.contrast.item())]
        _draw(each, test, ", ".join(name), is_adjusted(result) or "pvalue_fdr" in result)
        if ax is not None and said and test.withheld:
            show_advice(each, said)
    keyed = [each for each in axes if each.get_legend_handles_labels()[0]]
    if ax is None:
        label = "where the two segments meet (a peak is not a break date)"
        if "shift_estimate" in result:
            label = (
                f"the clearest shifts at {result.attrs['at']}, in standard errors (grey: within 2)"
            )
        figure.supxlabel(printable(label), fontsize=10, parse_math=False)
        if said:
            headline(figure, "", said)
        elif keyed:
            figure.legend(
                *keyed[0].get_legend_handles_labels(), loc="outside upper right", frameon=False
            )
    elif keyed:
        keyed[0].legend(frameon=False)
    return figure
