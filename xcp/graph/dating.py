"""Dating as one graph: the fit, the search, and one more pass for the regimes' coefficients."""

from operator import or_
from typing import Any

import numpy as np
from dask.delayed import Delayed

from xcp.core.dating.breaks import Request, find_breaks
from xcp.core.dating.outcome import describe_breaks, describe_regimes, segment
from xcp.core.dating.regimes import Reduced, Segmentation, join_assets, join_dates, reduce_part
from xcp.core.model.paths import Path, choose_path
from xcp.graph.fitting import fit_panel
from xcp.graph.runtime.source import EVERYTHING, Source, load
from xcp.graph.runtime.tasks import reduce_tree, task


def _reduce_regimes(
    segmentation: Segmentation, design: Any, panel: Any, row: int, column: int
) -> list[Reduced]:
    sample, x = segmentation.sample, np.asarray(load(design), np.float64)
    y = sample.select(load(panel), row, column)
    kept_before = int(np.count_nonzero(sample.dates[:row]))
    return reduce_part(segmentation, x[sample.dates[row : row + len(x)]], y, kept_before)


def _fit_regimes(panel: Source, design: Source, segmentation: Delayed, by_asset: bool) -> Delayed:
    if by_asset:
        spans = [(EVERYTHING, columns) for columns in panel.spans(1)]
    else:
        spans = [(rows, EVERYTHING) for rows in panel.spans(0)]
    parts = [
        task(
            _reduce_regimes,
            segmentation,
            design.part(rows),
            panel.part(rows, columns),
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
    segmentation = task(segment, fit, breaks, request=request)
    by_asset = choose_path(*panel.shape, request.settings) is Path.RIDGE
    parts = _fit_regimes(panel, design, segmentation, by_asset)
    dates = task(describe_breaks, fit, breaks, names, length=length)
    regimes = task(describe_regimes, segmentation, parts, thetas=request.thetas, length=length)
    return task(or_, dates, regimes)
