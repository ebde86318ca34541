"""A whole scan as one graph: the fit, the tiles, and batches of draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from dask.delayed import Delayed

from xcp.core.inference.diagnostics import Diagnostics, diagnose
from xcp.core.inference.nulls import AsymptoticNull, GaussianNull, Null, make_null
from xcp.core.model.fit import Fit
from xcp.core.model.rows import Floats, Rows, compress
from xcp.core.model.scales import RootScale
from xcp.core.model.whitening import orthonormal_design, turn_contrasts
from xcp.core.scan import outcome
from xcp.core.scan.exact import make_tables
from xcp.core.scan.search import Route
from xcp.graph.cost import Workload
from xcp.graph.runtime.tasks import reduce_tree, shared, task
from xcp.graph.tiles import find_peaks, prepare_tiles


def _diagnose(fit: Fit) -> Diagnostics:
    return diagnose(fit.probe, int(fit.sample.assets.sum()))


def _draw_batch(null: Null, route: Route, seed: int, draws: range) -> Floats:
    return null.draw(route, seed, draws)


def _stack_draws(*batches: Floats) -> Floats:
    return np.concatenate(batches)


def _join(*parts: outcome.Outcome) -> outcome.Outcome:
    return {name: value for part in parts for name, value in part.items()}


def draw_maxima(null: Any, route: Any, work: Workload) -> Delayed:
    """Lazy null maxima, as draw × contrast."""
    draws, seed, size = range(work.settings.draws), work.settings.seed, work.batch
    batches = [
        task(_draw_batch, null, route, seed=seed, draws=draws[first : first + size])
        for first in draws[::size]
    ]
    return reduce_tree(_stack_draws, batches, fan_in=64)


def scan_fit(fit: Delayed, names: Delayed, thetas: Floats, work: Workload) -> Delayed:
    """A lazy `Outcome`."""
    settings, prepared = work.settings, prepare_tiles(fit, thetas)
    cells, tables = prepared.cells, prepared.tables
    diagnostics = task(_diagnose, fit)
    block = task(outcome.choose_block, fit, diagnostics, settings=settings)
    observed = task(outcome.observe, fit, cells, tables, find_peaks(prepared, work))
    searched = draws = None
    if settings.draws:
        route = task(outcome.choose_route, tables, observed)
        searched = task(outcome.search_observed, fit, cells, route)
        draws = draw_maxima(task(make_null, settings.null, fit, cells, block), route, work)
    findings = task(outcome.conclude, fit, observed, searched, draws, names, settings=settings)
    return task(_join, findings, task(outcome.describe_sample, fit, diagnostics, block))


def draw_for_design(
    x: Floats, regressors: Sequence[str], thetas: Floats, work: Workload
) -> Delayed:
    """Lazy maxima under a null that needs no panel, as draw × contrast."""
    grid = work.grid
    q, basis = orthonormal_design(x, regressors)
    cells = compress(Rows(q, np.zeros((len(q), 1)), np.arange(len(q))), grid.cuts)
    null: Null = AsymptoticNull(cells.x, cells.offsets)
    if work.settings.null == "gaussian":
        null = GaussianNull(cells.x, cells.offsets, RootScale(len(q), work.n_assets))
    tables = make_tables(cells, grid, turn_contrasts(thetas, basis))
    return draw_maxima(shared("null", null), task(outcome.choose_route, tables=tables), work)
