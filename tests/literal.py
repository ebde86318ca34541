"""The paper's definitions, one triple at a time. Slow, and sharing no code with xcp."""

import math
from fractions import Fraction
from itertools import combinations

import numpy as np
from scipy import stats
from scipy.optimize import root

TAILS = 2.5 * 1.5 ** np.arange(24)


def triples(n, size, kind, eps=None, step=1):
    eps = max(Fraction(1, 10), Fraction(size + 1, n)) if eps is None else Fraction(str(eps))
    least = math.floor(n * eps)
    cuts = sorted({*range(0, n, step), n})
    if kind == "sc":
        return [(0, b, n) for b in cuts if least <= b <= math.floor(n * (1 - eps))]
    if kind == "disc":
        cuts = sorted({cut for k in range(n + 1) if (cut := math.floor(n * k * eps)) <= n})
    return [(a, b, c) for a, b, c in combinations(cuts, 3) if min(b - a, c - b) >= least]


def direction(x, theta, triple):
    """The paper's h, at length 1; None where theta is not estimable in both segments."""
    a, b, c = triple
    h = np.zeros(len(x))
    for sign, rows in (1, slice(a, b)), (-1, slice(b, c)):
        weights = np.linalg.pinv(x[rows].T, rcond=1e-10) @ theta
        if not np.allclose(x[rows].T @ weights, theta, atol=1e-7):
            return None
        h[rows] = sign * weights
    return h / np.linalg.norm(h)


def directions(x, theta, candidates):
    found = {triple: direction(x, np.asarray(theta, float), triple) for triple in candidates}
    return {triple: h for triple, h in found.items() if h is not None}


def residual_maker(x):
    return np.eye(len(x)) - x @ np.linalg.pinv(x)


def statistics(x, y, hs):
    """D for each triple, with V = h'Y S⁻¹ Y'h."""
    n, p = y.shape
    precision = np.linalg.inv(y.T @ residual_maker(x) @ y / n)
    scale = np.sqrt((1 - p / n) / 2)
    return {t: (np.sqrt(h @ y @ precision @ y.T @ h) - np.sqrt(p)) / scale for t, h in hs.items()}


def scan(x, y, theta, kind="mc", eps=None, step=1):
    return statistics(x, y, directions(x, theta, triples(*x.shape, kind, eps, step)))


def inflation(x, block):
    """(I - H_block)^(-1/2) for each block, as one matrix."""
    labels = np.arange(len(x)) // block
    values, vectors = np.linalg.eigh(residual_maker(x) * (labels[:, None] == labels))
    return vectors / np.sqrt(values) @ vectors.T


def wild_panel(x, y, signs, block=1):
    return np.repeat(signs, block)[: len(x), None] * (inflation(x, block) @ residual_maker(x) @ y)


def balancing_weights(x, y):
    """Student t weights, from each date's Mahalanobis distance to the other weighted dates."""
    weights, (n, p) = np.ones(len(x)), y.shape
    for _ in range(50):
        maker = residual_maker(weights[:, None] * x)
        residuals = maker @ (weights[:, None] * y)
        projection = residuals @ np.linalg.pinv(residuals)
        share = np.diag(projection) / np.diag(maker)
        distance, diagonal = share / (1 - share) / weights**2, np.diag(np.diag(projection))
        count = (p**2 - np.sum(diagonal**2)) / np.sum((projection - diagonal) ** 2)
        count *= (1 - share.mean()) ** 2
        fits = [(stats.f.fit(distance, f0=count, f1=df, floc=0)[3], df) for df in TAILS]
        scale, df = max(
            fits, key=lambda fit: stats.f.logpdf(distance, count, fit[1], 0, fit[0]).sum()
        )
        old, weights = weights, np.sqrt((df + count) / (df + count * distance / scale))
        if np.ptp(np.log(weights / old)) < 0.01:
            return weights
    raise AssertionError(f"the weights of {n} dates did not settle")


def ridge_matrix(x, y, ridge):
    """B, and the standard deviation of u'Bu over directions u."""
    n, maker = len(x), residual_maker(x)
    residuals = maker @ y
    residuals /= np.linalg.norm(residuals, axis=0)
    products = residuals @ residuals.T
    products /= np.linalg.eigvalsh(products).mean()
    shrunk = products @ np.linalg.inv(products + ridge * np.eye(n))

    def hollow_given(scales):
        weighted = scales[:, None] * x
        return (
            shrunk
            - maker
            + np.diag(scales)
            - weighted @ np.linalg.solve(x.T @ weighted, weighted.T)
        )

    hollow = hollow_given(root(lambda d: np.diag(hollow_given(d)), np.full(n, 0.5), tol=1e-12).x)
    free = n - x.shape[1]
    return hollow, np.sqrt(2 * np.sum(hollow**2) / (free * (free + 2)))
