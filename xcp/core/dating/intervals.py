"""An interval for a break's date: all the dates that a likelihood ratio does not rule out.

As a cut moves off the true date, the log likelihood falls as a random walk with drift, whose
maximum has a known law (Siegmund's). Wilks' gain is such a walk only once it is rescaled: for the
errors' spread along the shift, and for the part of the estimated shift that is noise.
"""

import numpy as np

from xcp.core.dating.frame import Cuts, without_cuts
from xcp.core.dating.model import Model
from xcp.core.dating.scores import SPANNED
from xcp.core.dating.search import Search
from xcp.core.inflation import inflate
from xcp.core.rows import Floats

SHARPEST = 1e9


def _block_sums(values: Floats, blocks: np.ndarray) -> Floats:
    return np.add.reduceat(values, np.flatnonzero(np.diff(blocks, prepend=-1)), axis=0)


class Likelihood:
    """The log likelihood of each cut's place, with the other cuts held where they are."""

    def __init__(self, search: Search, cuts: Cuts, block: int) -> None:
        self._search, self._frame = search, search.frame
        self._model, self._blocks = Model(search.frame, cuts), search.frame.position // block
        model, frame = self._model, self._frame
        self._errors = inflate(model.basis, model.residuals, self._blocks)
        self._noise_share = frame.noise_share(model.residuals, model.rank)

    def _span(self, cut: int) -> tuple[int, int]:
        edges = (0, *self._model.cuts, len(self._frame.dates) - 1)
        return edges[edges.index(cut) - 1], edges[edges.index(cut) + 1]

    def _noise(self, directions: Floats) -> float:
        """What noise alone adds to Hotelling's trace along these orthonormal directions."""
        plain = directions.shape[1] * self._noise_share
        by_block = sum(
            np.sum(_block_sums(column[:, None] * self._errors, self._blocks) ** 2)
            for column in directions.T
        )
        return max(plain, float(by_block)) / (1 - self._noise_share)

    def _sharpness(self, cut: int) -> float:
        """Log likelihood for a unit of gain: ``(n - p - M·regimes) / 2`` for a clear, iid break."""
        frame, model = self._frame, self._model
        if model.is_exact:
            return SHARPEST
        added = Model(frame, without_cuts(model.cuts, cut)).project_out(frame.before(cut))
        directions, singular, turn = np.linalg.svd(added, full_matrices=False)
        new = singular**2 > SPANNED
        effects = model.whiten(directions[:, new].T @ frame.f)
        shift = turn[new].T @ (effects / singular[new, None])
        rows = slice(*frame.offsets[list(self._span(cut))])
        steps = frame.x[rows] @ shift
        drift = np.sum(steps**2) * (1 - self._noise_share)
        wander = np.einsum("ij,ij->i", steps, self._errors[rows])
        variance = np.sum(_block_sums(wander, self._blocks[rows]) ** 2)
        signal = 1 - self._noise(directions[:, new]) / max(np.sum(effects**2), 1e-300)
        return float(max(signal, 0) * drift / max(2 * variance, drift / SHARPEST, 1e-300))

    def plausible(self, cut: int, confidence: float) -> tuple[int, int]:
        """The first and the last cut that is not ruled out."""
        gains = self._search.gains(without_cuts(self._model.cuts, cut))
        places = np.arange(*self._span(cut))
        places = places[np.isfinite(gains[places])]
        loss = self._sharpness(cut) * (gains[places].max() - gains[places])
        kept = places[loss <= -np.log1p(-np.sqrt(confidence))]
        return min(int(kept[0]), cut), max(int(kept[-1]), cut)
