"""Which assets moved at a break, with its date taken as given."""

import numpy as np
from scipy.linalg import eigh
from scipy.special import fdtrc

from xcp.core.dating.regimes import INESTIMABLE, Regime
from xcp.core.model.rows import Floats


def shift_tests(old: Regime, new: Regime, tested: Floats) -> tuple[Floats, Floats]:
    """Each asset's F statistic and p-value for no change along the columns of `tested`.

    Each regime has its own error variance, so this is Welch's test. It covers the directions that
    both regimes can estimate.
    """
    left, singular, _ = np.linalg.svd(tested.T @ np.hstack([old.null_space, new.null_space]))
    seen = (tested @ left[:, np.count_nonzero(singular > INESTIMABLE) :]).T
    if not (len(seen) and old.freedom and new.freedom):
        return np.full_like(old.noise, np.nan), np.full_like(old.noise, np.nan)
    before, after = (seen @ regime.root @ (seen @ regime.root).T for regime in (old, new))
    # Along these axes the two covariances are diagonal, for every asset at once.
    shares, axes = eigh(before, before + after)
    shift = axes.T @ seen @ (new.coefficients - old.coefficients)
    roots = np.sqrt(np.clip([shares, 1 - shares], 0, 1))
    from_old = np.outer(roots[0], old.noise)
    error = np.hypot(from_old, np.outer(roots[1], new.noise))
    with np.errstate(divide="ignore", invalid="ignore"):  # an asset may have no noise at all
        statistic = np.mean((shift / error) ** 2, axis=0)
        share = np.nan_to_num(from_old / error) ** 2
    freedom = 1 / np.mean(share**2 / old.freedom + (1 - share) ** 2 / new.freedom, axis=0)
    return statistic, fdtrc(len(seen), freedom, statistic)
