"""The steps of a scan that join the fit, the tiles and the draws into named arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcp.core.inference import pvalues
from xcp.core.inference.diagnostics import FEWEST_BLOCKS, Diagnostics
from xcp.core.model.fit import Fit
from xcp.core.model.rows import Cells, Floats, Integers
from xcp.core.model.scales import RootScale
from xcp.core.names import Axis, Names
from xcp.core.scan.exact import Peaks, Tables, score_triple
from xcp.core.scan.search import FactorSearcher, Route, first_stride, plan_route, reaches
from xcp.core.settings import Settings
from xcp.errors import InputError

CROWDED = 0.8  # the ratio p / (n - M) past which power is mostly gone

Outcome = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Observed:
    """The exact scan, by contrast. NaN marks a contrast that no triple can estimate."""

    statistic: Floats
    peak: Integers  # contrast × (a, b, c), in kept rows
    profile: Floats  # contrast × split
    skipped: Integers


def check_block(block: int, n_rows: int) -> None:
    if block > 1 and block * FEWEST_BLOCKS > n_rows:
        raise InputError(
            f"block={block} cuts {n_rows} dates into fewer than {FEWEST_BLOCKS} blocks, too few "
            f"signs to calibrate a test. Use a block of at most {max(n_rows // FEWEST_BLOCKS, 1)}."
        )


def choose_block(fit: Fit, diagnostics: Diagnostics, settings: Settings) -> int:
    """The number of dates that share a sign."""
    if settings.null != "wild":
        return 1
    if settings.block == "auto":
        return diagnostics.automatic_block(fit.sample.grid.n_rows, fit.finest_block)
    block = max(settings.block or 1, fit.finest_block)
    check_block(block, fit.sample.grid.n_rows)
    return block


def observe(fit: Fit, cells: Cells, tables: Tables, peaks: Peaks) -> Observed:
    grid, n_contrasts = tables.grid, len(tables.thetas)
    if not peaks.scored.any():
        raise InputError(
            "theta cannot be estimated on both sides of any split: in every triple, a regressor "
            "that it needs is zero or collinear within a segment. Test another contrast."
        )
    profile = np.where(np.isfinite(peaks.value), peaks.value, np.nan)
    largest, peak = np.full(n_contrasts, np.nan), np.zeros((n_contrasts, 3), np.int64)
    for contrast in np.flatnonzero(peaks.scored):
        at = int(peaks.value[contrast].argmax())
        (start, end), split = peaks.outer[contrast, at], peaks.splits[at]
        largest[contrast] = score_triple(cells, tables.thetas[contrast], (start, split, end))
        profile[contrast, at], peak[contrast] = largest[contrast], grid.cuts[[start, split, end]]
    profile = np.minimum(profile, largest[:, None])
    return Observed(fit.scale(largest), peak, fit.scale(profile), grid.n_triples - peaks.scored)


def choose_route(tables: Tables, observed: Observed | None = None) -> Route:
    """The search, made finer if it would step over every triple that estimates some contrast.

    `observed` says only which contrasts are estimable at all, which depends on the design alone.
    """
    wanted = (
        np.ones(len(tables.thetas), bool) if observed is None else ~np.isnan(observed.statistic)
    )
    stride = first_stride(tables.grid)
    while True:
        route = plan_route(tables.grid, tables.grams, tables.thetas, stride)
        if stride == 1 or reaches(route)[wanted].all():
            return route
        stride = (stride + 1) // 2


def search_observed(fit: Fit, cells: Cells, route: Route) -> Floats:
    """The largest D as the draws' own search finds it."""
    searcher = FactorSearcher(route, cells.x, cells.offsets, cells.f.shape[1])
    return fit.scale(searcher.load(cells.f).maxima())


def _labels(time: Axis, rows: Integers, known: NDArray[np.bool_]) -> NDArray[Any]:
    labels = np.array(time.at(rows))
    blanks = {"M": "NaT", "m": "NaT", "f": np.nan, "i": -1, "U": "", "T": "", "O": None}
    if not known.all() and labels.dtype.kind in blanks:
        labels[~known] = blanks[labels.dtype.kind]
    return labels


def describe_sample(fit: Fit, diagnostics: Diagnostics, block: int) -> Outcome:
    """What was used, and how well it meets the assumptions."""
    sample, size = fit.sample, len(fit.basis)
    n_rows, n_assets = sample.grid.n_rows, int(sample.assets.sum())
    facts = {
        "n_dates": n_rows,
        "n_assets": n_assets,
        "min_segment": sample.grid.min_rows,
        "block": block,
        "dropped_dates": ~sample.dates,
        "dropped_assets": ~sample.assets,
        "common_volatility": diagnostics.common_volatility,
        "serial_dependence": diagnostics.serial_dependence(block),
        "heavy_tails": diagnostics.heavy_tails,
        "short_segments": sample.grid.min_rows < max(10, 3 * size),
        "many_assets": isinstance(fit.scale, RootScale) and n_assets > CROWDED * (n_rows - size),
        "volatility_score": diagnostics.volatility_score,
        "serial_score": diagnostics.serial_score,
        "size_dispersion": diagnostics.dispersion,
    }
    return {name: np.asarray(value) for name, value in facts.items()}


def conclude(
    fit: Fit,
    observed: Observed,
    searched: Floats | None,
    draws: Floats | None,
    names: Names,
    settings: Settings,
) -> Outcome:
    """The result's variables that lie along contrasts. `draws` is draw × contrast."""
    grid, kept = fit.sample.grid, np.flatnonzero(fit.sample.dates)
    known = ~np.isnan(observed.statistic)
    searched = np.where(known, np.nan if searched is None else searched, np.nan)
    draws = np.where(known[:, None], np.empty(0) if draws is None else draws.T, np.nan)
    pvalue = pvalues.monte_carlo_pvalue(searched, draws)
    profile = np.full((len(known), len(fit.sample.dates)), np.nan)
    profile[:, kept[grid.cuts[grid.splits]]] = observed.profile
    start, split, end = observed.peak.T
    return {
        "statistic": observed.statistic,
        "pvalue": pvalue,
        "pvalue_holm": pvalues.holm(pvalue),
        "critical_value": pvalues.critical_value(draws, settings.alpha),
        "peak_start": _labels(names.time, kept[start], known),
        "peak_split": _labels(names.time, kept[split], known),
        "peak_end": _labels(names.time, kept[end - 1], known),
        "profile": profile,
        "null_statistic": draws,
        "search_statistic": searched,
        "n_triples": np.asarray(grid.n_triples),
        "skipped_triples": observed.skipped,
    }
