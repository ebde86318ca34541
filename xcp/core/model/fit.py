"""The model with no break: all that a scan needs to know of a panel.

There are three ways to it, by the panel's shape: from its rows, from its condensed rows if it is
long, and from the products of its dates if it takes a ridge.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcp.core.model.balance import balancing_weights, relative_sizes
from xcp.core.model.condense import SPARE, Condensed, Reweighting, equivalent_panel
from xcp.core.model.paths import Path
from xcp.core.model.ridge import shifted_factor, shrink, without_scale_pattern, zero_diagonal
from xcp.core.model.rows import Floats, Rows
from xcp.core.model.sample import Sample
from xcp.core.model.scales import LinearScale, RootScale, sd_over_directions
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


@dataclass(frozen=True, eq=False)
class Fit:
    path: Path
    sample: Sample
    rows: Rows
    basis: Floats  # rows.x is the (weighted) design times this
    scale: RootScale | LinearScale  # linear with a ridge, where rows.f is a shifted factor of B
    probe: Probe  # every date, unless the panel was condensed
    weights: Floats | Reweighting | None = None  # from `balance`
    finest_block: int = 1  # rows are whole only within blocks of so many dates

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
    plain = whiten(
        x,
        np.ascontiguousarray(y, np.float64),
        names.regressors,
        name,
        rounding,
        parallel_map=parallel_map,
    )

    def weighted(weights: Floats) -> Whitened:
        column = weights[:, None]
        try:
            return whiten(
                column * plain.q,
                column * plain.f,
                names.regressors,
                name,
                parallel_map=parallel_map,
            )
        except InputError:
            raise InputError(
                "balance=True finds no weights for this panel: too many of its dates are free of "
                "noise, or repeat one another. Leave balance out."
            ) from None

    def sizes_given(weights: Floats) -> Floats:
        trial = weighted(weights)
        return relative_sizes(trial.q, np.einsum("ij,ij->i", trial.f, trial.f))

    weights = balancing_weights(len(x), sizes_given) if settings.balance else None
    final = plain if weights is None else weighted(weights)
    basis = plain.basis if weights is None else plain.basis @ final.basis
    probe = Probe(final.q, final.f, _projection_sd(len(y), y.shape[1], x.shape[1]))
    rows = Rows(final.q, final.f, np.arange(len(x)))
    return Fit(Path.ROWS, sample, rows, basis, RootScale(*y.shape), probe, weights)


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


def next_reweighting(panel: Condensed, whitened: Whitened) -> Reweighting:
    n_regressors, probe = len(whitened.basis), np.vstack(panel.probe)
    sizes = np.linalg.norm(
        whitened.apply(probe[:, :n_regressors], probe[:, n_regressors:])[1], axis=1
    )
    typical = float(np.median(sizes[sizes > 0]))
    return Reweighting(whitened.basis @ whitened.fitted, whitened.transform, typical)


def fit_condensed(
    panel: Condensed,
    whitened: Whitened,
    sample: Sample,
    reweighting: Reweighting | None,
    finest_block: int,
) -> Fit:
    n_rows, (n_regressors, n_assets) = sample.grid.n_rows, whitened.fitted.shape
    live, stretches = np.flatnonzero(panel.position != SPARE), np.vstack(panel.probe)
    rows = Rows(whitened.q[live], whitened.f[live], panel.position[live])
    sd = _projection_sd(n_rows, n_assets, n_regressors)
    probe = Probe(*whitened.apply(stretches[:, :n_regressors], stretches[:, n_regressors:]), sd)
    scale = RootScale(n_rows, n_assets)
    return Fit(
        Path.CONDENSED, sample, rows, whitened.basis, scale, probe, reweighting, finest_block
    )


def fit_ridge(x: Floats, products: Floats, sample: Sample, names: Names, settings: Settings) -> Fit:
    """From the kept rows of the design, and `date_products` summed over all kept assets."""
    assert settings.ridge is not None
    ridge, (n_rows, n_regressors) = settings.ridge, x.shape

    def shrunk_given(weights: Floats) -> tuple[Floats, Floats, Floats]:
        q, basis = orthonormal_design(weights[:, None] * x, names.regressors)
        return q, basis, shrink(q, products, weights, ridge)

    def sizes_given(weights: Floats) -> Floats:
        q, _, shrunk = shrunk_given(weights)
        sizes = relative_sizes(q, np.diag(shrunk))
        return sizes / (1 - sizes)  # sizes saturate at 1, but their odds go as the weight squared

    weights = balancing_weights(n_rows, sizes_given) if settings.balance else None
    q, basis, shrunk = shrunk_given(np.ones(n_rows) if weights is None else weights)
    sd = sd_over_directions(np.trace(shrunk), np.sum(shrunk**2), n_rows - n_regressors)
    probe = Probe(q, shifted_factor(shrunk, 1e-12).f, sd)
    off_diagonal = zero_diagonal(q, without_scale_pattern(q, shrunk))
    factor = shifted_factor(off_diagonal)
    scale = LinearScale(
        factor.shift, sd_over_directions(0, np.sum(off_diagonal**2), n_rows - n_regressors)
    )
    return Fit(
        Path.RIDGE, sample, Rows(q, factor.f, np.arange(n_rows)), basis, scale, probe, weights
    )
