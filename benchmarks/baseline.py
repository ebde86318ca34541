"""A good NumPy scan, which shares no code with xcp."""

import numpy as np


def _bases(x, y):
    q = np.linalg.qr(np.hstack([x, y]))[0]
    return q[:, : x.shape[1]], q[:, x.shape[1] :]


def _to_d(value, n, p):
    return (np.sqrt(n * value) - np.sqrt(p)) / np.sqrt((1 - p / n) / 2)


def numpy_scan(x, y, theta, eps=0.1):
    """The exact `mc` statistic in float64, with one matrix product for each split."""
    (n, p), m = y.shape, int(len(y) * eps)
    q, f = _bases(x, y)
    theta = np.linalg.solve(x.T @ q, theta)
    grams = np.cumsum(
        np.concatenate([np.zeros((1, len(theta), len(theta))), q[:, :, None] * q[:, None]]), 0
    )
    sums = np.cumsum(np.concatenate([np.zeros((1, len(theta), p)), q[:, :, None] * f[:, None]]), 0)

    def estimates(others, split):
        """Each segment's estimate, up to a sign that both sides share, with room for two more."""
        weights = np.linalg.solve(grams[split] - grams[others], theta[:, None])[..., 0]
        table = np.empty((len(weights), p + 2))
        np.subtract(
            weights @ sums[split], (weights[:, None] @ sums[others])[:, 0], out=table[:, :p]
        )
        return table, np.einsum("ij,ij->i", table[:, :p], table[:, :p]), np.abs(weights @ theta)

    best = 0.0
    for split in range(m, n - m + 1):
        left, left_squares, left_v = estimates(slice(0, split - m + 1), split)
        right, right_squares, right_v = estimates(slice(split + m, n + 1), split)
        # The two extra columns make the one product give |left - right|² / -2.
        left[:, p], left[:, p + 1] = -0.5 * left_squares, 1
        right[:, p], right[:, p + 1] = 1, -0.5 * right_squares
        distances = left @ right.T
        distances /= left_v[:, None] + right_v
        best = max(best, -2 * distances.min())
    return _to_d(best, n, p)
