"""One more pass over a panel, for each asset's coefficients between given dates."""

from typing import Any

import numpy as np
from dask.delayed import Delayed

from xcp.core.dating.outcome import describe_regimes, estimate_regimes
from xcp.core.dating.regimes import Segmentation, Sums, join_dates, sum_regimes
from xcp.core.model.paths import Path, choose_path
from xcp.core.model.rows import Floats
from xcp.core.settings import Settings
from xcp.graph.runtime.source import Source, load
from xcp.graph.runtime.tasks import concatenate, reduce_tree, task
from xcp.graph.sampling import design_rows

SLAB_VALUES = 2**22


def _sum_dates(segmentation: Segmentation, design: Any, panel: Any, first: int) -> list[Sums]:
    sample = segmentation.sample
    x, y = design_rows(design, sample, first), sample.select(load(panel), first_row=first)
    return sum_regimes(segmentation, x, y, int(np.count_nonzero(sample.dates[:first])))


def _estimate(segmentation: Segmentation, sums: list[Sums]) -> list[dict[str, Floats]]:
    return [estimate_regimes(segmentation, sums)]


def _estimate_assets(
    segmentation: Segmentation, design: Any, panel: Any, first: int
) -> list[dict[str, Floats]]:
    sample = segmentation.sample
    x, y = design_rows(design, sample), sample.select(load(panel), first_column=first)
    width = max(SLAB_VALUES // (len(x) + len(segmentation.edges) * segmentation.n_columns**2), 1)
    slabs = (y[:, start : start + width] for start in range(0, y.shape[1], width))
    return [estimate_regimes(segmentation, sum_regimes(segmentation, x, y, 0)) for y in slabs]


def estimate_panel(
    panel: Source, design: Source, segmentation: Delayed, settings: Settings, length: int
) -> Delayed:
    """A lazy `Outcome`, with room for `length` breaks."""
    if choose_path(*panel.shape, settings) is Path.CONDENSED:
        parts = [
            task(_sum_dates, segmentation, design.part(rows), panel.part(rows), rows.start)
            for rows in panel.spans(0)
        ]
        estimates = task(_estimate, segmentation, reduce_tree(join_dates, parts))
    else:
        parts = [
            task(
                _estimate_assets, segmentation, design.part(), panel.part(columns=span), span.start
            )
            for span in panel.spans(1)
        ]
        estimates = reduce_tree(concatenate, parts)
    return task(describe_regimes, segmentation, estimates, length=length)


def fit_regimes(
    panel: Source,
    design: Source,
    fit: Delayed,
    edges: Any,
    thetas: Floats,
    settings: Settings,
    length: int,
    block: Any,
) -> Delayed:
    """The same, between `edges` that run from 0 to the number of kept dates."""
    segmentation = task(_segment, fit, edges, block, thetas=thetas, settings=settings)
    return estimate_panel(panel, design, segmentation, settings, length)


def _segment(fit: Any, edges: Any, block: int, thetas: Floats, settings: Settings) -> Segmentation:
    return Segmentation.of(fit, np.asarray(edges), thetas, settings, block)
