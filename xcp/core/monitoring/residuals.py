"""The rows whose signs are flipped: stand-ins for the errors, each with an error's variance."""

import math

import numpy as np
from numpy.typing import NDArray

from xcp.core.inference.flips import inflate
from xcp.core.jit import kernel, plain
from xcp.core.linalg import stacks
from xcp.core.model.regression import Regression
from xcp.core.model.rows import Floats
from xcp.core.monitoring.baseline import Stream


@kernel
def _recursive(x: NDArray, y: NDArray, seen: NDArray, inverses: NDArray, out: NDArray) -> None:
    size = x.shape[1]
    slopes, gain = np.empty(size), np.empty(size)
    for j in range(y.shape[1]):
        inverse = inverses[j]
        for a in range(size):
            slopes[a] = 0.0
        for t in range(len(x)):
            if seen[t, j]:
                error, variance = y[t, j], 1.0
                for a in range(size):
                    gain[a] = 0.0
                    for b in range(size):
                        gain[a] += inverse[a, b] * x[t, b]
                    error -= slopes[a] * x[t, a]
                    variance += gain[a] * x[t, a]
                out[t, j] = error / math.sqrt(variance)
                for a in range(size):
                    slopes[a] += gain[a] * error / variance
                    for b in range(size):
                        inverse[a, b] -= gain[a] * gain[b] / variance


def stand_ins(stream: Stream) -> tuple[Floats, Floats]:
    """The columns less the history's fit, and the rows to flip. Both are row × column.

    A later row gives its recursive residual, ``(y - x'b) / sqrt(1 + x'(X'X)⁻¹x)`` with b and X from
    all earlier rows (Brown, Durbin and Evans). A row of the history gives its HC2 residual, made as
    large as it would be had its scale and its K loadings been learnt without it: with ν degrees of
    freedom, by ``sqrt(ν / (ν - 2)) / (1 - K / ν)``. The real error of the history's coefficients
    played no part in that learning, and p series magnify any mismatch by ``sqrt(p)``.
    """
    (x, y, seen), n_history = stream.history, stream.n_history
    fit, width = Regression(x, seen), y.shape[1]
    centred = stream.y - stream.x @ fit.coefficients(y)
    centred = centred if stream.seen is None else centred * stream.seen
    freedom = np.maximum(fit.freedom, 2 * stream.n_learnt + 4)
    gain = np.sqrt(freedom / (freedom - 2)) / (1 - stream.n_learnt / freedom)
    gain *= np.sqrt(fit.counts / np.maximum(fit.freedom, 1) * (1 - x.shape[1] / n_history))
    flipped = np.zeros(centred.shape)
    q = np.linalg.qr(x)[0]
    flipped[:n_history] = inflate(q, centred[:n_history], np.arange(n_history)) * gain

    roots = stacks.inverse_roots(stacks.products(x, x, seen))
    inverses = np.einsum("kaj,kbj->jab", roots, roots) * np.ones((width, 1, 1))
    later = centred[n_history:]
    present = np.ones(later.shape, bool) if stream.seen is None else stream.seen[n_history:] > 0
    x = plain(stream.x[n_history:])
    _recursive(x, plain(later), plain(present, bool), plain(inverses), flipped[n_history:])
    return centred, flipped
