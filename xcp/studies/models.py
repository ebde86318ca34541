"""The designs, error laws, covariances and shifts of the paper's simulations, on plain arrays."""

import numpy as np

REGRESSORS = {
    "structured": ("intercept", "trend", "cycle"),
    "unstructured": ("x1", "x2", "x3"),
    "mean": ("intercept",),
}
ERROR_LAWS = ("normal", "poisson", "t")
COVARIANCES = ("identity", "polynomial", "exponential")
CHANGES = ("single", "epidemic")
SHIFTS = ("dense", "sparse")

# With fewer rows the structured design's cycle has a period of 2 or less, and is zero throughout.
FEWEST_STRUCTURED_ROWS = 15
SPARSE_ASSETS = 3
SPARSE_HEIGHT = 5


def shifted_regressor(design: str) -> int:
    """The column whose coefficients break, and so the one to test."""
    return 0 if design == "mean" else 1


def draw_design(design: str, n: int, rng: np.random.Generator) -> np.ndarray:
    """An n × M design whose columns have length sqrt(n)."""
    dates = np.arange(1, n + 1)
    if design == "mean":
        columns = np.ones((n, 1))
    elif design == "structured":
        cycle = np.sin(2 * np.pi * dates / (n // 5))
        columns = np.column_stack([np.ones(n), dates / n - 0.5, cycle])
    else:
        columns = rng.standard_normal((n, 3))
    return columns / np.sqrt(np.mean(columns**2, axis=0))


def draw_errors(law: str, n: int, p: int, rng: np.random.Generator) -> np.ndarray:
    """Independent entries of mean 0 and variance 1."""
    if law == "t":
        return rng.standard_t(6, (n, p)) / np.sqrt(6 / 4)
    if law == "poisson":
        return (rng.poisson(10, (n, p)) - 10) / np.sqrt(10)
    return rng.standard_normal((n, p))


def spectrum(covariance: str, p: int) -> np.ndarray:
    """The eigenvalues of a covariance model, largest first, with mean 1."""
    if covariance == "polynomial":
        eigenvalues = 0.1 + (1 - np.arange(p) / p) ** 2
    elif covariance == "exponential":
        eigenvalues = np.exp(-3 * np.arange(1, p + 1) / p)
    else:
        eigenvalues = np.ones(p)
    return eigenvalues / eigenvalues.mean()


def draw_covariance_root(covariance: str, p: int, rng: np.random.Generator) -> np.ndarray:
    """The symmetric square root of a covariance whose eigenvectors are Haar distributed."""
    # The signs that QR gives its columns are not uniform, but they cancel in the product.
    eigenvectors = np.linalg.qr(rng.standard_normal((p, p))).Q
    return (eigenvectors * np.sqrt(spectrum(covariance, p))) @ eigenvectors.T


def break_rows(change: str, n: int) -> list[int]:
    """The rows at which new regimes start."""
    return [n // 2] if change == "single" else [n // 4, 3 * n // 4]


def shifted_rows(breaks: list[int], n: int) -> np.ndarray:
    """Which rows carry the shift: each break turns it on, or off again."""
    return np.searchsorted(breaks, np.arange(n), side="right") % 2 == 1


def draw_direction(shift: str, p: int, rng: np.random.Generator) -> np.ndarray:
    """A shift of signal 1. Multiply it by `amplitude` for any other."""
    if shift == "dense":
        return rng.standard_normal(p)
    direction = np.zeros(p)
    movers = rng.choice(p, SPARSE_ASSETS, replace=False)
    direction[movers] = rng.choice([-SPARSE_HEIGHT, SPARSE_HEIGHT], SPARSE_ASSETS)
    return direction


def amplitude(shift: str, signal: float) -> float:
    """The paper's c is a variance for dense shifts, and a height for sparse ones."""
    return float(np.sqrt(signal)) if shift == "dense" else signal
