"""Dating from each series' own likelihood ratio: for gaps, and for a break in a few assets.

A cut gives series j the gain g, on r degrees of freedom. If its shift is normal, with τ times the
variance of its estimate, the Bayes factor is ``B = (1 + τ)^(-r/2) exp(gτ / (2 + 2τ))``. If a share
π of the series move, the cut's log likelihood is ``Σ log(1 - π + πB)``, at the best of a few π and
τ. This goes beyond the paper.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from xcp.core.dating.frame import Cuts, Frame, with_cuts, without_cuts
from xcp.core.dating.further_break import Verdict, is_decided
from xcp.core.dating.intervals import block_squares
from xcp.core.dating.search import Search
from xcp.core.inference.pvalues import least_pvalue
from xcp.core.linalg import stacks
from xcp.core.model.candidates import thinned
from xcp.core.model.regression import Regression
from xcp.core.model.rows import Floats, prefix_products
from xcp.core.model.series import Series
from xcp.core.series.scores import running_products
from xcp.core.series.totals import Question
from xcp.core.series.triples import Triples, inner_triples, split_triples
from xcp.core.settings import Settings

DENSE_SIGNALS = (0.05, 0.2, 0.7, 2.5, 15, 1000)  # τ
SPARSE_SIGNALS = (8, 100)
SLAB_VALUES = 2**22
SPLITS, CELLS = 40, 16  # of the test's grid, over all dates
FIRST_DRAWS = 128


def _design(frame: Frame, cuts: Cuts) -> Floats:
    return np.hstack([frame.x, frame.fixed, *map(frame.before, cuts)])


def _fits(frame: Frame, cuts: Cuts) -> Iterator[tuple[Series, Regression]]:
    design = _design(frame, cuts)
    for block in frame.series:
        columns = frame.n_regressors * (design.shape[1] + 4 if block.seen is not None else 2)
        for slab in block.slabs(SLAB_VALUES // (len(frame.dates) * columns)):
            yield slab, slab.regression(design)


def _mixtures(frame: Frame) -> list[tuple[float, float]]:
    """π and τ."""
    count = sum(block.values.shape[1] for block in frame.series)
    shares = (1 / count, count**-0.5) if frame.is_sparse and count > 1 else ()
    return [(1, t) for t in DENSE_SIGNALS] + [(s, t) for s in shares for t in SPARSE_SIGNALS]


def _lengths(frame: Frame, fit: Regression) -> Floats:
    """D'D for what a cut adds to the model, as free × free × cut × series."""
    grams, spanned = running_products(fit, frame.n_regressors, frame.offsets)
    return grams - np.einsum("ik...,jk...->ij...", spanned, spanned)


def log_likelihood(frame: Frame, cuts: Cuts) -> Floats:
    """Of one more cut, at each cut."""
    mixtures = _mixtures(frame)
    totals = np.zeros((len(mixtures), len(frame.dates)))
    complete = np.trace(_lengths(frame, Regression(_design(frame, cuts)))) + 1e-12
    for slab, fit in _fits(frame, cuts):
        lengths, errors = _lengths(frame, fit), fit.masked(fit.standardised(slab.values))
        roots, sums = stacks.inverse_roots(lengths), prefix_products(frame.x, errors, frame.offsets)
        explained = np.sum(stacks.times(roots, sums.swapaxes(0, 1)) ** 2, axis=0)
        rank, freedom = stacks.ranks(roots), np.maximum(fit.freedom, 1)
        gains = -np.maximum(freedom - rank - 1, 0) * np.log(
            np.maximum(1 - explained / freedom, 1e-12)
        )
        information = np.clip(np.trace(lengths) / complete, 0, 1)
        for total, (share, signal) in zip(totals, mixtures, strict=True):
            tau = signal * information
            factors = (gains * (tau / (1 + tau)) - rank * np.log1p(tau)) / 2
            if share < 1:
                factors = np.logaddexp(np.log1p(-share), np.log(share) + factors)
            total += factors.sum(axis=1)
    return totals.max(axis=0)


class SeriesSearch(Search):
    """Adds the best cut, and then moves each in turn."""

    def gains(self, cuts: Cuts) -> Floats:
        if cuts not in self._gains:
            places, self._gains[cuts] = (
                self.frame.open_cuts(cuts),
                np.full(len(self.frame.dates), -np.inf),
            )
            self._gains[cuts][places] = log_likelihood(self.frame, cuts)[places]
        return self._gains[cuts]

    def score(self, cuts: Cuts) -> float:
        return sum(self.gains(without_cuts(cuts, cut))[cut] for cut in cuts)

    def _one_more(self, cuts: Cuts) -> Cuts:
        gains = self.gains(cuts)
        if np.isfinite(gains.max()):
            return self._move_singly(with_cuts(cuts, int(gains.argmax())))
        return self._move_singly(self.frame.densest[: len(cuts) + 1])

    def best(self, count: int) -> Cuts:
        return self.good(count)


class SeriesLikelihood:
    """As `Likelihood`. It is flattened as far as the errors along the shift are not independent."""

    def __init__(self, search: Search, cuts: Cuts, block: int) -> None:
        self._search, self._cuts, self._block = search, cuts, block

    def _inflation(self, cut: int, rows: slice) -> float:
        frame, others = self._search.frame, without_cuts(self._cuts, cut)
        increments, expected = np.zeros(len(frame.x)), 1e-300
        for slab, fit in _fits(frame, others):
            shift = frame.before(cut).T @ fit.masked(fit.standardised(slab.values))
            steps = fit.masked(frame.x @ shift)
            errors = slab.regression(_design(frame, self._cuts)).standardised(slab.values)
            increments += np.einsum("ij,ij->i", steps, errors)
            expected += np.sum(steps[rows] ** 2)
        return max(
            block_squares(increments[rows], frame.position[rows] // self._block) / expected, 1
        )

    def plausible(self, cut: int, confidence: float) -> tuple[int, int]:
        frame, gains = self._search.frame, self._search.gains(without_cuts(self._cuts, cut))
        edges = (0, *self._cuts, len(frame.dates) - 1)
        span = [edges[edges.index(cut) + side] for side in (-1, 1)]
        most = -np.log1p(-np.sqrt(confidence)) * self._inflation(cut, slice(*frame.offsets[span]))
        kept = span[0] + np.flatnonzero(gains[slice(*span)] >= gains[cut] - most)
        return int(kept[0]), int(kept[-1])


def _test_triples(frame: Frame, cuts: Cuts, landmarks: Cuts) -> Triples:
    places, listed = frame.open_cuts(cuts), []
    for first, last in pairwise((0, *cuts, len(frame.dates) - 1)):
        start, end = frame.dates[[first, last]]
        share, own = (end - start) / frame.n_dates, places[(first < places) & (places < last)]
        splits = np.union1d(thinned(own, int(SPLITS * share) + 2), own[np.isin(own, landmarks)])
        cells = thinned(frame.dates[first : last + 1], int(CELLS * share) + 2)
        listed += [
            split_triples(frame.dates[splits], start, end),
            inner_triples(cells, frame.min_rows),
        ]
    return Triples(np.unique(np.concatenate(listed), axis=0), frame.position)


def further_series_break(
    frame: Frame, cuts: Cuts, block: int, settings: Settings, landmarks: Cuts = ()
) -> Verdict:
    """As `further_break`, by a scan of all the regressors that may break."""
    if not len(frame.open_cuts(cuts)):
        return Verdict(np.nan)
    triples, maxima, made = _test_triples(frame, cuts, landmarks), [], 0
    design, directions = _design(frame, cuts), np.eye(frame.n_regressors)
    question = Question(design, directions, triples, frame.is_sparse, is_strict=False)
    while made < settings.draws:
        draws = range(made, made := min(max(4 * made, FIRST_DRAWS), settings.draws))
        totals = question.simulate(frame.series, frame.clear, block, settings.seed, draws)
        observed, simulated = (part.pooled().maxima()[:, 0] for part in totals)
        if not np.isfinite(observed[0, 0]):
            return Verdict(np.nan)
        maxima.append(simulated)
        pvalue = float(least_pvalue(observed[:, 0], np.hstack(maxima)))
        if is_decided(round(pvalue * (1 + made)) - 1, made, settings.alpha):
            break
    return Verdict(pvalue)
