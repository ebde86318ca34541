"""Dating as one graph: the fit, the search, and one more pass for the regimes' coefficients."""

from operator import or_
from typing import Any

import numpy as np
from dask.delayed import Delayed

from xcp.core.dating.breaks import Request, find_breaks
from xcp.core.dating.outcome import describe_breaks, describe_regimes, lay_out
from xcp.core.dating.regimes import Layout, Reduced, join_assets, join_dates, reduce_part
from xcp.graph.fitting import fit_panel
from xcp.graph.runtime.source import EVERYTHING, Source, load
from xcp.graph.runtime.tasks import reduce_tree, task


def _reduce_regimes(
    layout: Layout, design: Any, panel: Any, row: int, column: int
) -> list[Reduced]:
    sample, x = layout.sample, np.asarray(load(design), np.float64)
    y = sample.select(load(panel), row, column)
    kept_before = int(np.count_nonzero(sample.dates[:row]))
    return reduce_part(layout, x[sample.dates[row : row + len(x)]], y, kept_before)


def _fit_regimes(panel: Source, design: Source, layout: Delayed, by_asset: bool) -> Delayed:
    if by_asset:
        spans = [(EVERYTHING, columns) for columns in panel.spans(1)]
    else:
        spans = [(rows, EVERYTHING) for rows in panel.spans(0)]
    parts = [
        task(
            _reduce_regimes,
            *(layout, design.part(rows), panel.part(rows, columns)),
            row=rows.start or 0,
            column=columns.start or 0,
        )
        for rows, columns in spans
    ]
    return reduce_tree(join_assets if by_asset else join_dates, parts)


def locate_panel(
    panel: Source, design: Source, names: Delayed, request: Request, length: int
) -> Delayed:
    """A lazy `Outcome`, with room for `length` breaks."""
    fit = fit_panel(panel, design, names, request.settings)
    breaks = task(find_breaks, fit, request=request)
    layout = task(lay_out, fit, breaks, request=request)
    parts = _fit_regimes(panel, design, layout, by_asset=request.settings.ridge is not None)
    dates = task(describe_breaks, fit, breaks, names, length=length)
    regimes = task(describe_regimes, layout, parts, thetas=request.thetas, length=length)
    return task(or_, dates, regimes)
