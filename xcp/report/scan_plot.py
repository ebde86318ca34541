"""Each contrast's profile against its critical value."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xcp.report import facts
from xcp.report.axes import LIMIT, LOUD, QUIET, panels, time_positions, wall_clock
from xcp.report.document import printable
from xcp.report.scan_summary import is_adjusted, level, verdict


def _draw(axes: Axes, test: xr.Dataset, name: str, adjusted: bool) -> None:
    time = time_positions(axes, wall_clock(test[test.profile.dims[0]]))
    profile, finding = test.profile.values, verdict(test)
    scanned = np.isfinite(profile)
    style = {
        "color": LOUD if finding == "changed" else QUIET,
        "marker": "o" if scanned.sum() < 30 else "",
    }
    axes.plot(time[scanned], profile[scanned], linewidth=1.3, markersize=3.5, **style)  # type: ignore[arg-type]
    if np.isfinite(test.critical_value):
        label = f"{level(test)} critical value" + (", before Holm" if adjusted else "")
        axes.axhline(
            float(test.critical_value), color=LIMIT, linestyle="--", linewidth=1, label=label
        )
        shown = f"{'Holm p' if adjusted else 'p'} = {facts.show_pvalue(float(test.pvalue_holm))}"
        finding = f"{finding} ({shown})"
    axes.set_title(printable(f"{name}: {finding}"), loc="left", fontsize=11, parse_math=False)
    axes.set_xlim(time[0], time[-1])
    axes.set_ylabel("largest D")


def plot(result: xr.Dataset, ax: Any = None) -> Figure:
    dims = result.statistic.dims
    figure, axes = panels(result.statistic.size, ax)
    for each, (labels, test) in zip(axes, facts.places(result, dims), strict=True):
        name = labels if "contrast" in dims else [*labels, str(test.contrast.item())]
        _draw(each, test, ", ".join(name), is_adjusted(result))
    keyed = [each for each in axes if each.get_legend_handles_labels()[0]]
    if ax is None:
        figure.supxlabel("where the two segments meet (a peak is not a break date)", fontsize=10)
        if keyed:
            figure.legend(
                *keyed[0].get_legend_handles_labels(), loc="outside upper right", frameon=False
            )
    elif keyed:
        keyed[0].legend(frameon=False)
    return figure
