"""The breaks and the regimes as named arrays, padded to a length that is known in advance."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcp.core.dating.breaks import Breaks, Request
from xcp.core.dating.contrast import split_directions
from xcp.core.dating.regimes import Layout, Reduced, Regime
from xcp.core.dating.shifts import shift_tests
from xcp.core.inference.pvalues import holm
from xcp.core.model.fit import Fit
from xcp.core.model.rows import Floats
from xcp.core.model.scales import RootScale
from xcp.core.model.whitening import turn_contrasts
from xcp.core.names import Names
from xcp.core.scan.outcome import CROWDED, Outcome, describe_sample

BLANKS = {"M": "NaT", "m": "NaT", "f": np.nan, "i": -1, "U": "", "T": "", "S": b""}


def lay_out(fit: Fit, breaks: Breaks, request: Request) -> Layout:
    edges = np.concatenate([[0], breaks.dates, [fit.sample.grid.n_rows]])
    others = split_directions(fit.contrasts(request.thetas))[1]
    return Layout(fit.sample, fit.basis, fit.weights, edges, breaks.unreported, others)


def _padded(values: NDArray[Any], length: int, like: NDArray[Any]) -> NDArray[Any]:
    """A type with no blank of its own, such as a cftime date, is padded with `like`'s first."""
    padded = np.empty((length, *values.shape[1:]), values.dtype)
    is_text = values.dtype == object and isinstance(like[0], str)
    padded[...] = "" if is_text else BLANKS.get(values.dtype.kind, like[0])
    padded[: len(values)] = values
    return padded


def describe_breaks(fit: Fit, breaks: Breaks, names: Names, length: int) -> Outcome:
    """Positions count the dates that were dropped too, so that they index the user's panel."""
    kept, count = np.flatnonzero(fit.sample.dates), len(breaks.dates)
    position, first = kept[breaks.dates], names.time.at(kept[:1])
    rows = {
        "last_before": kept[breaks.dates - 1],
        "first_after": position,
        "lower": kept[breaks.bounds[:, 0]],
        "upper": kept[breaks.bounds[:, 1]],
    }
    outcome = describe_sample(fit, breaks.diagnostics, breaks.block)
    if isinstance(fit.scale, RootScale):
        freedom = len(kept) - len(fit.basis) * (count + len(breaks.unreported) + 1)
        outcome["many_assets"] = outcome["many_assets"] | (outcome["n_assets"] > CROWDED * freedom)
    return outcome | {
        **{name: _padded(names.time.at(at), length, first) for name, at in rows.items()},
        "position": _padded(position, length, kept),
        "n_breaks": np.asarray(count),
        "n_other_breaks": np.asarray(len(breaks.unreported)),
        "pvalue_more": np.asarray(breaks.pvalue_more),
        "regime_of_date": np.searchsorted(position, np.arange(len(fit.sample.dates)), "right"),
    }


def describe_regimes(layout: Layout, parts: list[Reduced], thetas: Floats, length: int) -> Outcome:
    """Assets that were dropped keep their places, with NaN."""
    basis, assets = layout.basis, layout.sample.assets
    sizes = np.diff(layout.edges).tolist()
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
