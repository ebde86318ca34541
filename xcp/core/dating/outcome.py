"""The breaks and the regimes as named arrays, padded to a length that is known in advance."""

from itertools import pairwise

import numpy as np

from xcp.core.dating.breaks import Breaks, Request
from xcp.core.dating.contrast import split_directions
from xcp.core.dating.regimes import Reduced, Regime, Segmentation
from xcp.core.dating.shifts import shift_tests
from xcp.core.inference.description import Outcome, describe_sample
from xcp.core.inference.pvalues import holm
from xcp.core.model.fit import Fit
from xcp.core.model.rows import Floats
from xcp.core.model.whitening import turn_contrasts
from xcp.core.names import Names


def segment(fit: Fit, breaks: Breaks, request: Request) -> Segmentation:
    edges = np.concatenate([[0], breaks.dates, [fit.sample.grid.n_rows]])
    others = split_directions(fit.contrasts(request.thetas))[1]
    return Segmentation(fit.sample, fit.basis, fit.weights, edges, breaks.unreported, others)


def describe_breaks(fit: Fit, breaks: Breaks, names: Names, length: int) -> Outcome:
    """Positions count the dates that were dropped too, so that they index the user's panel."""
    kept, count = np.flatnonzero(fit.sample.dates), len(breaks.dates)
    position, known = kept[breaks.dates], np.arange(length) < count
    dates = {"last_before": breaks.dates - 1, "first_after": breaks.dates}
    dates |= {"lower": breaks.bounds[:, 0], "upper": breaks.bounds[:, 1]}
    rows = {name: kept[np.pad(at, (0, length - count))] for name, at in dates.items()}
    n_regimes = count + len(breaks.unreported) + 1
    return describe_sample(fit, breaks.diagnostics, breaks.block, n_regimes) | {
        **{name: names.time.where(known, at) for name, at in rows.items()},
        "position": np.where(known, rows["first_after"], -1),
        "n_breaks": np.asarray(count),
        "n_other_breaks": np.asarray(len(breaks.unreported)),
        "pvalue_more": np.asarray(breaks.pvalue_more),
        "regime_of_date": np.searchsorted(position, np.arange(len(fit.sample.dates)), "right"),
    }


def describe_regimes(
    segmentation: Segmentation, parts: list[Reduced], thetas: Floats, length: int
) -> Outcome:
    """Assets that were dropped keep their places, with NaN."""
    basis, assets = segmentation.basis, segmentation.sample.assets
    sizes = np.diff(segmentation.edges).tolist()
    regimes = [Regime.of(part, n, len(basis)) for part, n in zip(parts, sizes, strict=True)]
    tested = split_directions(turn_contrasts(thetas, basis))[0]

    def blank(*shape: int) -> Floats:
        return np.full((*shape, len(assets)), np.nan)

    levels, shifts, tests = (
        blank(2, length + 1, len(basis)),
        blank(2, length, len(thetas)),
        blank(3, length),
    )
    for k, regime in enumerate(regimes):
        levels[:, k][..., assets] = regime.estimate(basis)
    for k, (old, new) in enumerate(pairwise(regimes)):
        before, after = old.estimate(thetas @ basis), new.estimate(thetas @ basis)
        shifts[:, k][..., assets] = after[0] - before[0], np.hypot(after[1], before[1])
        statistic, pvalue = shift_tests(old, new, tested)
        tests[:, k][..., assets] = statistic, pvalue, holm(pvalue)
    return {
        "coefficient": levels[0],
        "standard_error": levels[1],
        "shift_estimate": shifts[0],
        "shift_error": shifts[1],
        "shift_statistic": tests[0],
        "shift_pvalue": tests[1],
        "shift_pvalue_holm": tests[2],
    }
