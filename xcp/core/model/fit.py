"""The model with no break: all that a scan needs to know of a panel.

There are three ways to it, by the panel's shape: from its rows, from its condensed rows if it is
long, and from the products of its dates if it takes a ridge.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcp.core.linalg.subspaces import column_space
from xcp.core.model.autoregression import Filter
from xcp.core.model.balance import Tails, balancing_weights, independent_series
from xcp.core.model.condense import SPARE, Condensed, Reweighting, equivalent_panel
from xcp.core.model.outline import Outline, unit_columns
from xcp.core.model.paths import Path
from xcp.core.model.regression import Regression, with_steps
from xcp.core.model.ridge import shifted_factor, shrink, without_scale_pattern, zero_diagonal
from xcp.core.model.rows import Floats, Rows
from xcp.core.model.sample import Sample
from xcp.core.model.scales import LinearScale, RootScale, sd_over_directions
from xcp.core.model.segments import Cuts, apparent_breaks
from xcp.core.model.shrinkage import date_root, whitened
from xcp.core.model.whitening import (
    AssetNamer,
    Whitened,
    orthonormal_design,
    refuse_constants,
    rounding_of,
    turn_contrasts,
    whiten,
)
from xcp.core.names import Names
from xcp.core.settings import Settings
from xcp.errors import InputError

SQUARED_ROUNDING = 3e-7  # what a redundant asset keeps of its length once summed as squares


@dataclass(frozen=True, eq=False)
class Probe:
    """Consecutive dates' rows of Q, and of a factor of Π (with a ridge, of A with its diagonal)."""

    x: Floats
    f: Floats
    sd: float  # of u'ff'u over the whole sample's directions u
    seen: Floats | None = None


@dataclass(frozen=True, eq=False)
class Choices:
    """What `robust` settled on."""

    filter: Filter  # common to all series
    n_factors: int  # that needed a filter of their own
    own_sd: float  # of the series' own AR(1) coefficients
    is_weighted: bool
    ridge: float
    block: int


@dataclass(frozen=True, eq=False)
class Fit:
    path: Path
    sample: Sample
    rows: Rows
    basis: Floats  # rows.x is the (filtered and weighted) design times this
    scale: RootScale | LinearScale  # on the ridge's path, rows.f is a shifted factor of B
    probe: Probe  # every date, unless the panel was condensed
    outline: Outline
    weights: Floats | Reweighting | None = None  # from `balance`
    tails: Tails | None = None  # that the weights are for
    finest_block: int = 1  # rows are whole only within blocks of so many dates
    choices: Choices | None = None
    leading: Floats | None = None  # the probe's leading components, if not the outline's
    clear_cuts: Cuts = ()  # large breaks, which were fitted before anything was learnt
    calm: "Fit | None" = None  # the fit with those breaks taken out, whose signs the draws flip

    def contrasts(self, thetas: Floats) -> Floats:
        """The contrasts (one a row) in terms of `rows.x`, at length 1."""
        return turn_contrasts(thetas, self.basis)


def asset_namer(names: Names, sample: Sample, first_column: int = 0) -> AssetNamer:
    """Names a column of the kept assets, counted from the panel's column `first_column`."""
    where = f" at {names.place}" if names.place else ""

    def name(column: int) -> str:
        kept = np.flatnonzero(sample.assets[first_column:])
        return names.asset(first_column + kept[column]) + where

    return name


def _projection_sd(n_rows: int, n_assets: int, n_regressors: int) -> float:
    return sd_over_directions(n_assets, n_assets, n_rows - n_regressors)


def _balanced(
    q: Floats, n_free: int, rows_given: Callable[[Floats, Floats], Floats]
) -> tuple[Floats, Tails]:
    """`rows_given` whitens the weighted rows' residuals on an orthonormal design.

    Apparent breaks are fitted, or the dates of a short regime would pass for wild ones.
    """

    def given(design: Floats, weights: Floats) -> tuple[Floats, Floats]:
        basis = column_space(unit_columns(weights[:, None] * design))
        return basis, rows_given(basis, weights)

    weights, tails = balancing_weights(partial(given, q), np.ones(len(q)))
    f = given(q, weights)[1]
    if cuts := apparent_breaks(weights[:, None] * q[:, :n_free], f, independent_series(f)):
        return balancing_weights(partial(given, with_steps(q, n_free, cuts)), np.ones(len(q)))
    return weights, tails


def fit_rows(
    x: Floats,
    y: NDArray[Any],
    sample: Sample,
    names: Names,
    settings: Settings,
    parallel_map: Any = map,
) -> Fit:
    """From the kept rows of the design and the panel."""
    name, rounding = asset_namer(names, sample), rounding_of(y.dtype)
    refuse_constants(y.min(axis=0), y.max(axis=0), name)
    # One layout for every source, so that memory and Zarr round alike.
    y = np.ascontiguousarray(y, np.float64)
    plain = final = whiten(x, y, names.regressors, name, rounding, parallel_map=parallel_map)
    outline = Outline.of(plain.q, unit_columns(y - plain.q @ plain.fitted))
    basis, weights, tails = plain.basis, None, None

    def rows_given(q: Floats, weights: Floats) -> Floats:
        f = weights[:, None] * plain.f
        return whitened(f - q @ (q.T @ f), 1e-9)

    if settings.balance:
        weights, tails = _balanced(plain.q, x.shape[1] - settings.n_fixed, rows_given)
        column = weights[:, None]
        final = whiten(column * plain.q, column * plain.f, names.regressors, name)
        basis = basis @ final.basis
    probe = Probe(final.q, final.f, _projection_sd(len(y), y.shape[1], x.shape[1]))
    rows, scale = Rows(final.q, final.f, np.arange(len(x))), RootScale(*y.shape)
    return Fit(Path.ROWS, sample, rows, basis, scale, probe, outline, weights, tails)


def whiten_condensed(panel: Condensed, sample: Sample, names: Names, rounding: float) -> Whitened:
    name = asset_namer(names, sample)
    refuse_constants(panel.low, panel.high, name)
    largest = np.maximum(np.abs(panel.low), np.abs(panel.high))
    for column in np.flatnonzero((largest > 1e140) | (largest < 1e-140)):
        raise InputError(
            f"The asset {name(column)} reaches {largest[column]:.3g}, whose square does not fit in "
            "a float. Change its units."
        )
    return whiten(*equivalent_panel(panel), names.regressors, name, rounding, SQUARED_ROUNDING)


def _live_rows(panel: Condensed, whitened: Whitened) -> Rows:
    live = np.flatnonzero(panel.position != SPARE)
    return Rows(whitened.q[live], whitened.f[live], panel.position[live])


def next_reweighting(panel: Condensed, whitened: Whitened, n_free: int) -> Reweighting:
    rows, size, probe = _live_rows(panel, whitened), len(whitened.basis), np.vstack(panel.probe)
    is_first = not np.ptp(panel.probe_weights)  # then volatility would pass for breaks
    cuts = () if is_first else apparent_breaks(rows.x[:, :n_free], rows.f, rows.f.shape[1])
    dates = rows.position[list(cuts)]
    design = with_steps(rows.x, n_free, dates, rows.position)
    steps = Regression(design).coefficients(rows.f)
    unweighted = Reweighting(replace(whitened, q=rows.x[:0], f=rows.f[:0]), n_free, dates, steps)
    probe /= panel.probe_weights[:, None]
    errors = unweighted.errors(probe[:, :size], probe[:, size:], panel.probe_dates)
    sizes = np.einsum("ij,ij->i", errors, errors)
    count = independent_series(errors / np.sqrt(sizes + 1e-300)[:, None])
    return replace(unweighted, tails=Tails.of(sizes, count))


def fit_condensed(
    panel: Condensed,
    whitened: Whitened,
    sample: Sample,
    reweighting: Reweighting | None,
    finest_block: int,
) -> Fit:
    n_rows, (size, n_assets) = sample.grid.n_rows, whitened.fitted.shape
    x, y = np.hsplit(np.vstack(panel.probe), [size])
    probe = Probe(*whitened.apply(x, y), _projection_sd(n_rows, n_assets, size))
    residuals = unit_columns(Regression(probe.x).residuals(y - probe.x @ whitened.fitted))
    outline = Outline.of(probe.x, residuals, dates=panel.probe_dates)
    rows, scale = _live_rows(panel, whitened), RootScale(n_rows, n_assets)
    fit = Fit(Path.CONDENSED, sample, rows, whitened.basis, scale, probe, outline, reweighting)
    return replace(fit, tails=reweighting.tails if reweighting else None, finest_block=finest_block)


def ridge_rows(q: Floats, shrunk: Floats) -> tuple[Rows, LinearScale, Probe]:
    """What a `Fit` holds of the matrix A that `shrink` gave."""
    freedom = len(q) - q.shape[1]
    sd = sd_over_directions(np.trace(shrunk), np.sum(shrunk**2), freedom)
    off_diagonal = zero_diagonal(q, without_scale_pattern(q, shrunk))
    factor = shifted_factor(off_diagonal)
    scale = LinearScale(factor.shift, sd_over_directions(0, np.sum(off_diagonal**2), freedom))
    return (
        Rows(q, factor.f, np.arange(len(q))),
        scale,
        Probe(q, shifted_factor(shrunk, 1e-12).f, sd),
    )


def fit_ridge(x: Floats, products: Floats, sample: Sample, names: Names, settings: Settings) -> Fit:
    """From the kept rows of the design, and `date_products` summed over all kept assets."""
    ridge = settings.ridge
    assert ridge is not None
    (q, basis), root = orthonormal_design(x, names.regressors), date_root(products)
    outline, weights, tails = Outline.of(q, root), None, None

    def rows_given(q: Floats, weights: Floats) -> Floats:
        table = weights[:, None] * root
        return whitened(table - q @ (q.T @ table), ridge)

    if settings.balance:
        weights, tails = _balanced(q, x.shape[1] - settings.n_fixed, rows_given)
        q, basis = orthonormal_design(weights[:, None] * x, names.regressors)
    shrunk = shrink(q, products, np.ones(len(x)) if weights is None else weights, ridge)
    rows, scale, probe = ridge_rows(q, shrunk)
    return Fit(Path.RIDGE, sample, rows, basis, scale, probe, outline, weights, tails)
