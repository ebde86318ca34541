"""The alternative whose power is asked for: coefficients, breaks and a covariance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import solve_triangular

from xcp.errors import InputError


def checked_breaks(breaks: Any, n_rows: int) -> list[int]:
    rows = np.atleast_1d(np.asarray([] if breaks is None else breaks))
    is_whole = rows.ndim == 1 and (rows.dtype.kind in "iu" or not rows.size)
    if not is_whole or (np.diff([0, *rows.tolist(), n_rows]) <= 0).any():
        raise InputError(
            f"breaks must list the rows at which new regimes start, as rising integers from 1 to "
            f"{n_rows - 1}, not {rows.tolist()}."
        )
    return rows.tolist()


def _finite(name: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise InputError(f"{name} must be an array of finite numbers.")
    return array.astype(float)


def _in_order(data: xr.DataArray, dim: Any, wanted: Sequence[Any], what: str) -> xr.DataArray:
    offered, wanted = list(map(str, data.indexes[dim])), list(map(str, wanted))
    if sorted(offered) != sorted(wanted):
        odd = sorted(set(offered) ^ set(wanted)) or offered
        raise InputError(
            f"The labels of {what} differ, for one in {odd[0]!r}. Give both the same labels, or "
            "pass plain arrays in one order."
        )
    if offered == wanted:
        return data
    position = {label: k for k, label in enumerate(offered)}
    return data.isel({dim: [position[label] for label in wanted]})


def checked_coefficients(
    coefficients: Any, regressors: Sequence[str], n_regimes: int
) -> tuple[np.ndarray, pd.Index | None]:
    """Regime × regressor × asset, and the assets' labels if there are any."""
    assets = None
    if isinstance(coefficients, xr.DataArray) and coefficients.ndim == 3:
        places = {"regime": 0, "regressor": 1, "asset": 2}
        unnamed = iter(dim for dim in coefficients.dims if dim not in places)
        dims = [dim if dim in coefficients.dims else next(unnamed) for dim in places]
        coefficients = coefficients.transpose(*dims)
        is_positional = list(regressors) == [f"x{k}" for k in range(len(regressors))]
        labels = coefficients.indexes.get(dims[1])
        if labels is not None and (not is_positional or set(labels) == set(regressors)):
            what = "the regressors of coefficients and design"
            coefficients = _in_order(coefficients, dims[1], regressors, what)
        assets = coefficients.indexes.get(dims[2])
    values = _finite("coefficients", coefficients)
    if values.ndim != 3 or values.shape[:2] != (n_regimes, len(regressors)):
        raise InputError(
            f"coefficients has shape {values.shape}. With {n_regimes - 1} break(s) it must be "
            f"regime × regressor × asset, or ({n_regimes}, {len(regressors)}, p)."
        )
    return values, assets


def whiten_assets(values: np.ndarray, covariance: Any, assets: pd.Index | None) -> np.ndarray:
    """`values`, whose last axis is the assets, in units where the errors' covariance is I."""
    if covariance is None:
        return values
    if isinstance(covariance, pd.DataFrame) and not isinstance(covariance.index, pd.RangeIndex):
        covariance = xr.DataArray(
            covariance.values, [covariance.index.values, covariance.columns.values]
        )
    if isinstance(covariance, xr.DataArray) and assets is not None:
        for dim in [dim for dim in covariance.dims if dim in covariance.indexes]:
            what = "the assets of covariance and coefficients"
            covariance = _in_order(covariance, dim, list(assets), what)
    matrix, p = _finite("covariance", covariance), values.shape[-1]
    if matrix.shape not in ((), (p,), (p, p)):
        raise InputError(
            f"covariance has shape {matrix.shape}, and coefficients has {p} assets. Pass a "
            f"{p} × {p} matrix, {p} variances or one variance."
        )
    if matrix.ndim < 2 and (matrix > 0).all():
        return values / np.sqrt(matrix)
    root = _cholesky(np.diag(np.broadcast_to(matrix, p)) if matrix.ndim < 2 else matrix)
    return solve_triangular(root, values.reshape(-1, p).T, lower=True).T.reshape(values.shape)


def _cholesky(matrix: np.ndarray) -> np.ndarray:
    variances = np.abs(np.diag(matrix))
    try:
        root = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        root = np.zeros_like(matrix)
    is_symmetric = (
        np.abs(matrix - matrix.T) <= 1e-6 * np.sqrt(np.outer(variances, variances))
    ).all()
    if not is_symmetric or (np.diag(root) ** 2 <= 1e-12 * variances).any():
        raise InputError(
            "covariance must be symmetric and positive definite. An estimate needs more dates than "
            "assets, and no asset that is a combination of others."
        )
    return root
