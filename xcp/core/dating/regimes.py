"""Each regime's least squares, from parts of the panel that are reduced one at a time."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcp.core.linalg.subspaces import SPANNED
from xcp.core.model.condense import Reweighting
from xcp.core.model.rows import Floats, Integers
from xcp.core.model.sample import Sample
from xcp.core.model.whitening import column_lengths

INESTIMABLE = 1e-6


@dataclass(frozen=True, eq=False)
class Segmentation:
    """What a task needs to build the regimes' regressors. Dates count among those kept."""

    sample: Sample
    basis: Floats
    weights: Floats | Reweighting | None
    edges: Integers  # of the regimes, from 0 to n
    unreported: Integers  # breaks within regimes
    others: Floats  # the directions that change at those

    def regressors(self, regime: int, x: Floats, dates: Integers) -> Floats:
        """Steps are centred, so that x's coefficients are their means over the regime's dates."""
        first, last = self.edges[regime : regime + 2]
        steps = [
            x @ self.others * ((dates < date) - (date - first) / (last - first))[:, None]
            for date in self.unreported
            if first < date < last
        ]
        return np.hstack([x, *steps])


@dataclass(frozen=True, eq=False)
class Reduced:
    """A few rows with the same least squares as many, and the length of what they leave out."""

    x: Floats
    y: Floats
    left_out: Floats

    @classmethod
    def of(cls, x: Floats, y: Floats, left_out: Any = 0.0) -> "Reduced":
        q, triangle = np.linalg.qr(x)
        fitted = q.T @ y
        residuals = q @ fitted
        residuals -= y
        return cls(triangle, fitted, np.hypot(left_out, column_lengths(residuals)))


def reduce_part(
    segmentation: Segmentation, x: Floats, y: NDArray[Any], first: int
) -> list[Reduced]:
    """One for each regime, from kept rows of the design and the panel that start at `first`."""
    dates, weights = first + np.arange(len(x)), np.ones(len(x))
    if isinstance(segmentation.weights, Reweighting) and len(x):
        weights = segmentation.weights.weights(x, y)
    elif isinstance(segmentation.weights, np.ndarray):
        weights = segmentation.weights[dates]
    x = weights[:, None] * x @ segmentation.basis
    spans = (slice(*pair) for pair in pairwise(np.clip(segmentation.edges - first, 0, len(x))))
    return [
        Reduced.of(segmentation.regressors(k, x[rows], dates[rows]), weights[rows, None] * y[rows])
        for k, rows in enumerate(spans)
    ]


def join_dates(*parts: list[Reduced]) -> list[Reduced]:
    return [
        Reduced.of(
            np.vstack([piece.x for piece in pieces]),
            np.vstack([piece.y for piece in pieces]),
            np.hypot.reduce([piece.left_out for piece in pieces]),
        )
        for pieces in zip(*parts, strict=True)
    ]


def join_assets(*parts: list[Reduced]) -> list[Reduced]:
    return [
        Reduced(
            pieces[0].x,
            np.hstack([piece.y for piece in pieces]),
            np.concatenate([piece.left_out for piece in pieces]),
        )
        for pieces in zip(*parts, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Regime:
    """Least squares in terms of the orthonormal design."""

    coefficients: Floats  # regressor × asset
    root: Floats  # root @ root.T times `noise` squared is their covariance
    null_space: Floats  # columns: the directions that the regime's dates say nothing of
    noise: Floats  # the standard deviation of each asset's errors
    freedom: int

    @classmethod
    def of(cls, reduced: Reduced, n_dates: int, n_regressors: int) -> "Regime":
        left, singular, turn = np.linalg.svd(reduced.x)
        rank = int(np.count_nonzero(singular**2 > SPANNED))
        turned, root = left.T @ reduced.y, turn[:rank, :n_regressors].T / singular[:rank]
        length = column_lengths(np.vstack([reduced.left_out, turned[rank:]]))
        noise = length / np.sqrt(n_dates - rank or np.nan)
        return cls(root @ turned[:rank], root, turn[rank:, :n_regressors].T, noise, n_dates - rank)

    def estimate(self, contrasts: Floats) -> tuple[Floats, Floats]:
        """Contrast × asset estimates and standard errors; NaN for one that is not estimable."""
        unseen = np.linalg.norm(contrasts @ self.null_space, axis=1)
        known = np.where(unseen <= INESTIMABLE * np.linalg.norm(contrasts, axis=1), 1, np.nan)
        sd = known * np.linalg.norm(contrasts @ self.root, axis=1)
        errors = np.outer(sd, self.noise)
        return known[:, None] * (contrasts @ self.coefficients), errors
