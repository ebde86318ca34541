"""Dating the breaks of some contrasts, while the other coefficients break where they will."""

from dataclasses import replace

import numpy as np

from xcp.core.dating.frame import Cuts, Frame
from xcp.core.dating.scores import stack_scores
from xcp.core.jit import plain
from xcp.core.linalg.subspaces import column_space
from xcp.core.model.rows import Floats, prefix_products

REDUNDANT = 1e-12


def split_directions(contrasts: Floats) -> tuple[Floats, Floats]:
    """Orthonormal columns that span the contrasts (one a row), and those that leave them alone."""
    _, singular, turn = np.linalg.svd(contrasts)
    rank = int(np.count_nonzero(singular > REDUNDANT))
    return turn[:rank].T, turn[rank:].T


def background_frame(frame: Frame) -> Frame:
    """Shorter regimes, since another break may lie near a reported one, or near an end."""
    shortest = max(frame.min_rows // 3, 2 * frame.n_regressors, 5)
    return replace(frame, min_rows=min(frame.min_rows, shortest))


def _rank_of_cuts(frame: Frame, directions: Floats) -> Floats:
    """How many of these directions each cut lets differ between its two sides."""
    x = frame.x @ directions
    grams = prefix_products(x, x, frame.offsets)
    lengths = plain(grams - grams @ grams)
    return x.shape[1] - stack_scores(lengths, np.zeros_like(lengths), 1.0, True)


def contrast_frame(frame: Frame, tested: Floats, others: Floats, background: Cuts = ()) -> Frame:
    """Only `tested` breaks; `others` has its breaks at the `background` cuts in every model."""
    estimable = _rank_of_cuts(frame, np.hstack([others, tested])) > _rank_of_cuts(frame, others)
    fixed = column_space(
        np.hstack([frame.fixed, *(frame.before(cut) @ others for cut in background)])
    )
    return replace(frame, x=plain(frame.x @ tested), fixed=fixed, allowed=estimable)
