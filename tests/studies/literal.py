"""Slow transcriptions of the paper's formulas, in its own orientation: one column for each date."""

import numpy as np
from scipy.linalg import block_diag


def contrast_vector(design, theta, triple):
    """The paper's h_t, for rows [a, b) against rows [b, c) of an n × M design."""
    a, b, c = triple
    augmented = block_diag(design[a:b].T, design[b:c].T)
    both = np.concatenate([theta, np.negative(theta)])
    h = np.zeros(len(design))
    h[a:c] = augmented.T @ np.linalg.inv(augmented @ augmented.T) @ both
    return h


def drift(design, theta, coefficients, breaks, covariance, triple):
    """The paper's S_n(t)."""
    true_design = block_diag(*(part.T for part in np.split(design, breaks)))
    h = contrast_vector(design, theta, triple)
    moved = np.hstack([regime.T for regime in coefficients]) @ true_design @ h
    return moved @ np.linalg.inv(covariance) @ moved / len(design) / (h @ h)


def triples(kind, n, shortest):
    """Every admissible triple, where n is a multiple of `shortest`."""
    if kind == "sc":
        return [(0, b, n) for b in range(shortest, n - shortest + 1)]
    cuts = range(0, n + 1, shortest if kind == "disc" else 1)
    return [(a, b, c) for a in cuts for b in cuts for c in cuts if min(b - a, c - b) >= shortest]


def limiting_power(vectors, drifts, alpha=0.05, draws=40_000):
    """The power theorem, by the Gaussian vector whose Q × Q covariance is the squared cosine."""
    units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    process = np.random.default_rng(0).multivariate_normal(
        np.zeros(len(units)), (units @ units.T) ** 2, draws, method="eigh"
    )
    critical_value = np.quantile(process.max(axis=1), 1 - alpha)
    return np.mean((process + drifts).max(axis=1) > critical_value)
