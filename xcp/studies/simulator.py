"""Labelled panels with known breaks."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xcp.analysis.inputs.alternative import checked_breaks
from xcp.analysis.inputs.options import seed_from
from xcp.core.checks import one_of, whole_number
from xcp.errors import InputError
from xcp.studies import models


def simulate(
    n: int = 200,
    p: int = 60,
    *,
    design: str = "structured",
    breaks: str | Sequence[int] | None = None,
    shift: str = "dense",
    signal: float | None = None,
    errors: str = "normal",
    covariance: str = "identity",
    rng: Any = None,
) -> xr.Dataset:
    """Simulate a panel from the paper's models, with its design and its true breaks.

    Every coefficient starts at 1. At each break those of one regressor take on a random shift,
    or lose it again.

    Parameters
    ----------
    n, p : int
        The number of dates, and of assets.
    design : {"structured", "unstructured", "mean"}
        ``intercept``, ``trend`` and ``cycle``; or the standard normal ``x1``, ``x2`` and ``x3``;
        or ``intercept`` alone. The regressor that breaks is ``trend``, ``x2`` or ``intercept``.
    breaks : {"single", "epidemic"} or sequence of int, optional
        One break at row ``n // 2``; two at ``n // 4`` and ``3 * n // 4``; or the rows at which
        new regimes start. By default there is none.
    shift : {"dense", "sparse"}
        Every asset moves by a normal draw of variance `signal`; or three assets move by
        ``5 * signal``, up or down.
    signal : float, optional
        The paper's ``c``. It needs `breaks`, and is 0.25 unless given.
    errors : {"normal", "t", "poisson"}
        Normal, t(6) or Poisson(10), standardised.
    covariance : {"identity", "polynomial", "exponential"}
        How the eigenvalues of the errors' covariance decay. The eigenvectors are random.
    rng : int or numpy.random.Generator, optional
        With one seed, panels that differ only in `breaks`, `shift` or `signal` share their
        design and their errors.

    Returns
    -------
    xarray.Dataset
        ``returns`` (time, asset), ``design`` (time, regressor), ``breaks`` (breakpoint),
        ``coefficients`` (regime, regressor, asset) and ``covariance`` (asset, other_asset).
        The time labels are the row numbers. The attribute ``theta`` names the regressor that
        breaks.

    Examples
    --------
    >>> import xcp
    >>> panel = xcp.simulate(120, 10, breaks="epidemic", rng=0)
    >>> panel.returns.shape, panel.breaks.values.tolist(), panel.theta
    ((120, 10), [30, 90], 'trend')
    """
    one_of("design", design, tuple(models.REGRESSORS))
    one_of("shift", shift, models.SHIFTS)
    one_of("errors", errors, models.ERROR_LAWS)
    one_of("covariance", covariance, models.COVARIANCES)
    n = whole_number("n", n, models.FEWEST_STRUCTURED_ROWS if design == "structured" else 4)
    p = whole_number("p", p, models.SPARSE_ASSETS if shift == "sparse" else 1)
    rows = _break_rows(breaks, n)
    signal = _checked_signal(signal, rows)

    design_rng, error_rng, covariance_rng, shift_rng = np.random.default_rng(seed_from(rng)).spawn(
        4
    )
    regressors = models.draw_design(design, n, design_rng)
    noise = models.draw_errors(errors, n, p, error_rng)
    if covariance == "identity":
        covariance_matrix = np.eye(p)
    else:
        root = models.draw_covariance_root(covariance, p, covariance_rng)
        noise, covariance_matrix = noise @ root, root @ root

    column = models.shifted_regressor(design)
    change = models.amplitude(shift, signal) * models.draw_direction(shift, p, shift_rng)
    coefficients = np.ones((len(rows) + 1, regressors.shape[1], p))
    coefficients[1::2, column] += change
    exposure = regressors[:, column] * models.shifted_rows(rows, n)
    returns = regressors @ coefficients[0] + np.outer(exposure, change) + noise

    assets = np.array([f"asset_{i}" for i in range(p)], dtype=object)
    return xr.Dataset(
        {
            "returns": (("time", "asset"), returns),
            "design": (("time", "regressor"), regressors),
            "breaks": ("breakpoint", np.array(rows, dtype=np.int64)),
            "coefficients": (("regime", "regressor", "asset"), coefficients),
            "covariance": (("asset", "other_asset"), covariance_matrix),
        },
        coords={
            "time": np.arange(n),
            "asset": assets,
            "other_asset": assets,
            "regressor": np.array(models.REGRESSORS[design], dtype=object),
        },
        attrs={"theta": models.REGRESSORS[design][column], "signal": signal},
    )


def _break_rows(breaks: str | Sequence[int] | None, n: int) -> list[int]:
    if breaks is None:
        return []
    if isinstance(breaks, str):
        one_of("breaks", breaks, models.CHANGES)
        return models.break_rows(breaks, n)
    return checked_breaks(breaks, n)


def _checked_signal(signal: float | None, rows: list[int]) -> float:
    if signal is None:
        return 0.25 if rows else 0.0
    if not isinstance(signal, Real) or not 0 <= signal < np.inf:
        raise InputError(f"signal must be a finite number, 0 or more, not {signal!r}.")
    if signal and not rows:
        raise InputError(
            f"signal={signal} has no break to act at. "
            "Pass breaks='single', breaks='epidemic' or a list of rows."
        )
    return float(signal)
