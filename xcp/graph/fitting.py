"""From a panel to its `Fit`, in a fixed number of passes.

One pass does it. Dropping what is missing from a panel that no task holds whole adds one before
it, and balancing a long panel adds `BALANCE_PASSES` after.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from dask.delayed import Delayed

from xcp.core.model import fit as fits
from xcp.core.model.candidates import coarse_step
from xcp.core.model.condense import Condensed, Reweighting, condense, merge_condensed
from xcp.core.model.paths import Path, choose_path
from xcp.core.model.ridge import date_products
from xcp.core.model.rows import Floats
from xcp.core.model.sample import (
    Gaps,
    Sample,
    choose_sample,
    find_gaps,
    merge_gaps,
    refuse_panel_gaps,
)
from xcp.core.model.whitening import orthonormal_design, rounding_of
from xcp.core.names import Names
from xcp.core.settings import Settings
from xcp.graph.runtime.source import EVERYTHING, Source, load
from xcp.graph.runtime.tasks import lone_task, reduce_tree, task, team_task

BALANCE_PASSES = 3
THREADED_FROM = 2e8  # multiply-adds; below this, threads only get in each other's way
LONG_FROM = 2e10  # likewise; from here on, the steps that a team cannot share need threads too
MATRIX_FAN_IN = 4


def _design_rows(part: Any, sample: Sample, first_row: int = 0) -> Floats:
    x = np.asarray(load(part), np.float64)
    return x[sample.dates[first_row : first_row + len(x)]]


def _fit_whole(
    design: Any, panel: Any, names: Names, settings: Settings, origin: str, parallel_map: Any = map
) -> fits.Fit:
    x, y = load(design), load(panel)
    gaps = find_gaps(y)
    if settings.missing == "raise":
        refuse_panel_gaps(gaps, names, origin)
    sample = choose_sample((len(y), y.shape[1]), gaps, find_gaps(x), names, settings)
    return fits.fit_rows(
        _design_rows(x, sample), sample.select(y), sample, names, settings, parallel_map
    )


def _survey(part: Any, first_row: int = 0, first_column: int = 0) -> Gaps:
    return find_gaps(load(part), first_row, first_column)


def _sample(
    panel_gaps: Gaps, design_gaps: Gaps, names: Names, shape: tuple[int, int], settings: Settings
) -> Sample:
    return choose_sample(shape, panel_gaps, design_gaps, names, settings)


def _plan_sample(
    panel: Source,
    design: Source,
    spans: list[tuple[slice, slice]],
    names: Delayed,
    settings: Settings,
) -> Delayed:
    """With missing="raise" nothing is dropped, and the main pass finds the panel's gaps itself."""
    surveys = [
        task(_survey, panel.part(rows, columns), rows.start or 0, columns.start or 0)
        for rows, columns in (spans if settings.missing != "raise" else [])
    ]
    panel_gaps = reduce_tree(merge_gaps, surveys or [task(Gaps)])
    # In the parts that the main pass takes, so that a design in memory is sent only once.
    row_spans = {rows.start or 0: rows for rows, _ in spans}
    in_design = [task(_survey, design.part(rows), first) for first, rows in row_spans.items()]
    design_gaps = reduce_tree(merge_gaps, in_design)
    return task(_sample, panel_gaps, design_gaps, names, shape=panel.shape, settings=settings)


def _merge(parts: tuple[Any, ...], merge: Callable[..., Any]) -> Any:
    """Parts are sums, or `Gaps` where there can be none, or None where nothing is kept."""
    if gaps := [part for part in parts if isinstance(part, Gaps)]:
        return merge_gaps(*gaps)
    sums = [part for part in parts if part is not None]
    return merge(*sums) if sums else None


def _join_rows(*parts: Any) -> Any:
    return _merge(parts, merge_condensed)


def _add_products(*parts: Any) -> Any:
    return _merge(parts, lambda *products: sum(products))


def _refuse_gaps(total: Any, names: Names, origin: str) -> Any:
    if isinstance(total, Gaps):
        refuse_panel_gaps(total, names, origin)
    return total


def _condense_rows(
    design: Any, panel: Any, sample: Sample, reweighting: Reweighting | None, first: int, block: int
) -> Condensed | Gaps | None:
    y = sample.select(load(panel), first_row=first)
    if not len(y):
        return None
    extremes = y.min(axis=0), y.max(axis=0)
    if not np.isfinite(extremes).all():
        return find_gaps(y, first_row=first)
    atoms = np.union1d(sample.grid.cuts, np.arange(0, sample.grid.n_rows, block))
    kept_before = int(np.count_nonzero(sample.dates[:first]))
    x = _design_rows(design, sample, first)
    return condense(x, y, extremes, kept_before, atoms, reweighting)


def _reweight(panel: Condensed, sample: Sample, names: Names, rounding: float) -> Reweighting:
    return fits.next_reweighting(panel, fits.whiten_condensed(panel, sample, names, rounding))


def _fit_condensed(
    panel: Condensed,
    sample: Sample,
    names: Names,
    last: Reweighting | None,
    rounding: float,
    block: int,
) -> fits.Fit:
    whitened = fits.whiten_condensed(panel, sample, names, rounding)
    return fits.fit_condensed(panel, whitened, sample, last, block)


def _fit_long(panel: Source, design: Source, names: Delayed, settings: Settings) -> Delayed:
    # A part yields a p × p matrix, so one with fewer than p rows would grow, not shrink.
    spans = panel.spans(0, shortest=2 * panel.shape[1], beside=32 * (design.shape[1] + 1))
    sample = _plan_sample(panel, design, [(rows, EVERYTHING) for rows in spans], names, settings)
    asked = settings.block if isinstance(settings.block, int) else 1
    block, rounding = max(coarse_step(*design.shape), asked), rounding_of(panel.dtype)

    def one_pass(reweighting: Delayed | None) -> Delayed:
        parts = [
            task(
                _condense_rows,
                design.part(rows),
                panel.part(rows),
                sample,
                reweighting,
                rows.start,
                block,
            )
            for rows in spans
        ]
        return task(
            _refuse_gaps, reduce_tree(_join_rows, parts, MATRIX_FAN_IN), names, panel.mention
        )

    reweighting = None
    for _ in range(BALANCE_PASSES if settings.balance else 0):
        reweighting = lone_task(_reweight, one_pass(reweighting), sample, names, rounding)
    return lone_task(
        _fit_condensed, one_pass(reweighting), sample, names, reweighting, rounding, block
    )


def _design_basis(x: Floats, names: Names) -> Floats:
    return orthonormal_design(x, names.regressors)[0]


def _multiply_dates(q: Floats, panel: Any, sample: Sample, names: Names, first: int) -> Any:
    y = sample.select(load(panel), first_column=first)
    if (gaps := find_gaps(y, first_column=first)).count:
        return gaps
    return date_products(q, y, fits.asset_namer(names, sample, first)) if y.size else None


def _fit_wide(panel: Source, design: Source, names: Delayed, settings: Settings) -> Delayed:
    spans = panel.spans(1, shortest=2 * panel.shape[0])
    sample = _plan_sample(panel, design, [(EVERYTHING, span) for span in spans], names, settings)
    x = task(_design_rows, design.part(), sample)
    q = task(_design_basis, x, names)
    parts = [
        task(_multiply_dates, q, panel.part(columns=span), sample, names, span.start)
        for span in spans
    ]
    total = task(
        _refuse_gaps, reduce_tree(_add_products, parts, MATRIX_FAN_IN), names, panel.mention
    )
    finish = lone_task if panel.shape[0] ** 3 > THREADED_FROM else task
    return finish(fits.fit_ridge, x, total, sample, names, settings=settings)


def fit_panel(panel: Source, design: Source, names: Delayed, settings: Settings) -> Delayed:
    """A lazy `Fit`. `names` is a lazy `Names`."""
    n_rows, n_assets = panel.shape
    path = choose_path(n_rows, n_assets, settings)
    if panel.place:
        names = task(replace, names, place=panel.place)
    if path is Path.RIDGE:
        return _fit_wide(panel, design, names, settings)
    if path is Path.CONDENSED:
        return _fit_long(panel, design, names, settings)
    work = n_rows * n_assets**2
    whole = lone_task if work > LONG_FROM else team_task if work > THREADED_FROM else task
    inputs = (design.part(), panel.part(), names)
    return whole(_fit_whole, *inputs, settings=settings, origin=panel.mention)
