"""The model for scoring each series by itself, on its own dates. This goes beyond the paper.

Whitening needs a complete panel, and spreads one asset's shift over all the rest. Here only the
common factors are split off. They become regressors of the other series, and series of their own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xcp.core.inference.streams import random_signs
from xcp.core.model import robust
from xcp.core.model.autoregression import LONGEST_LAG
from xcp.core.model.balance import independent_series
from xcp.core.model.clear_breaks import large_cuts
from xcp.core.model.components import leading_components
from xcp.core.model.dynamics import Dynamics
from xcp.core.model.fit import Fit, Probe
from xcp.core.model.outline import COMPONENTS, Outline, unit_columns
from xcp.core.model.paths import Path
from xcp.core.model.prewhitening import Pooled, factor_innovations, filtered, pooled_filter
from xcp.core.model.regression import Regression, Residuals
from xcp.core.model.rows import Floats, Integers, Rows
from xcp.core.model.sample import Sample
from xcp.core.model.scales import LinearScale
from xcp.core.model.whitening import column_lengths
from xcp.core.settings import Settings

SLAB_VALUES = 2**19


@dataclass(frozen=True, eq=False)
class Series:
    """A block of series."""

    values: Floats  # row × series, with 0 in the gaps
    seen: Floats | None  # as in `Regression`
    first: int = 0  # among the kept assets; the factors come after them
    factors: Floats | None = None  # row × factor: regressors of these series alone

    def part(self, columns: slice) -> "Series":
        seen, first = self.seen, self.first + (columns.start or 0)
        seen = seen if seen is None else seen[:, columns]
        return replace(self, values=self.values[:, columns], seen=seen, first=first)

    def slabs(self, width: int) -> Iterator["Series"]:
        for start in range(0, self.values.shape[1], max(width, 1)):
            yield self.part(slice(start, start + max(width, 1)))

    def regression(self, *designs: Floats) -> Regression:
        """On these columns, and last on the factors."""
        factors = [] if self.factors is None else [self.factors]
        return Regression(np.hstack([*designs, *factors]), self.seen)

    def errors(self, fit: Regression, seed: int) -> Floats:
        """The residuals, with noise put back along the directions that the fit took.

        Residuals of all series are correlated alike across dates, and flips would add that up to
        a variance that grows with p. With the noise, independent errors stay independent.
        """
        errors, (size, width) = fit.residuals(self.values), (len(fit.roots), self.values.shape[1])
        signs = random_signs(seed + 1, range(self.first, self.first + width), size).T
        noise = signs * column_lengths(errors) / np.sqrt(np.maximum(fit.freedom, 1))
        return errors + fit.masked(fit.design @ np.einsum("ij...,i...->j...", fit.roots, noise))


@dataclass(frozen=True, eq=False)
class Table:
    """The design, for rows that each stand for the dates from their `position` on."""

    x: Floats  # orthonormal
    basis: Floats  # x is the user's design times this
    position: Integers
    finest_block: int = 1  # above 1, the rows are those of `atoms`


def _own(dynamics: Dynamics, series: Series) -> Residuals:
    own = dynamics.split(series.values, series.seen).own
    return replace(own, x=np.hstack([own.x, dynamics.factors.errors]))


@dataclass(frozen=True, eq=False)
class SeriesModel:
    dynamics: Dynamics
    pooled: Pooled
    fit: Fit  # its rows hold the design, and no panel
    factors: Series

    def prepare(self, raw: Series) -> Iterator[Series]:
        """Residuals that are filtered and weighted as the design is, less the factors."""
        for slab in raw.slabs(SLAB_VALUES // len(raw.values)):
            own = filtered(_own(self.dynamics, slab), self.pooled.filter, self.pooled.weights)
            yield replace(slab, values=own.total, factors=own.x[:, len(self.fit.basis) :])


def _probe(x: Floats, f: Floats, seen: Floats | None, share: float) -> Probe:
    """f holds this share of the panel's series."""
    sd = np.einsum("ij,ij", f, f) / len(f) * np.sqrt(2 * share / independent_series(f))
    return Probe(x, f, float(sd) or 1.0, seen)


def fit_series(
    table: Table, pilot: Series, sample: Sample, stretches: Any, settings: Settings
) -> SeriesModel:
    """From a `pilot` sample of the series. A long panel's diagnostics need its `stretches`."""
    size, seen, n_series = table.x.shape[1], pilot.seen, pilot.values.shape[1]
    n_free, n_assets = size - settings.n_fixed, int(sample.assets.sum())
    is_filtered = settings.robust and stretches is None
    dynamics = Dynamics.learn(table.x, n_free, pilot.values, seen, is_filtered, stretches is None)
    own = _own(dynamics, pilot)
    pooled = pooled_filter(
        own, n_series, LONGEST_LAG * is_filtered, np.inf, True, dynamics.fewest_lags
    )
    own, factors = (filtered(z, pooled.filter, pooled.weights) for z in (own, dynamics.factors))
    factors = factor_innovations(factors) if is_filtered else factors
    q, triangle = np.linalg.qr(factors.x)

    # The diagnostics must not take the factors' absence for dependence.
    taken = np.linalg.qr(own.x)[0][:, size:]
    put_back = taken @ random_signs(0, range(n_series), taken.shape[1] + 1).T[1:] * own.sd
    cuts = sorted({*large_cuts(own, n_series), *large_cuts(factors, 1)})
    f, paths = (z.with_cuts(cuts).errors for z in (own, factors))
    f = f + own.regression.masked(put_back)
    plain = Residuals.of(table.x, 0, (), pilot.values, seen).errors
    fit = Fit(
        Path.SERIES,
        sample,
        Rows(q, q[:, :0], table.position),
        table.basis @ np.linalg.inv(triangle),
        LinearScale(),
        _probe(q, f, seen, n_series / n_assets),
        Outline.of(table.x, unit_columns(plain), seen),
        finest_block=table.finest_block,
        leading=np.hstack([paths, leading_components(f, COMPONENTS)])[:, :COMPONENTS],
        clear_cuts=tuple(cuts),
    )
    if stretches is not None:
        fit = _with_stretches(fit, stretches, settings)
    elif settings.robust:
        choices = robust.robust_choices(
            dynamics, pooled, dynamics.factors.errors, n_series < n_assets
        )
        fit = replace(fit, choices=choices)
    elif settings.balance:
        fit = replace(fit, weights=pooled.weights, tails=pooled.tails)
    return SeriesModel(dynamics, pooled, fit, Series(factors.total, None, n_assets))


def _with_stretches(fit: Fit, stretches: list[tuple[Any, ...]], settings: Settings) -> Fit:
    residuals, outline = robust.stretch_residuals(stretches, settings.n_fixed)
    if settings.robust:
        fit = robust.with_long_blocks(fit, (by := robust.long_filter(residuals), outline))
        residuals = filtered(residuals, by)
    share = residuals.errors.shape[1] / fit.sample.assets.sum()
    probe = _probe(residuals.x, residuals.errors, residuals.seen, share)
    leading = leading_components(probe.f, COMPONENTS)
    return replace(fit, probe=probe, outline=outline, leading=leading)
