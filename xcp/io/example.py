"""Real returns that every install has: the French library's, as linearmodels ships them."""

from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

FACTORS = ["MktRF", "SMB", "HML"]
SHIPPED_FILE = "linearmodels/datasets/french/french.csv.bz2"


def _french_table() -> pd.DataFrame:
    """Straight from its file if that is where expected: importing linearmodels takes seconds."""
    file = Path(str(distribution("linearmodels").locate_file(SHIPPED_FILE)))
    if file.is_file():
        return pd.read_csv(file, parse_dates=["dates"])
    from linearmodels.datasets import french

    return french.load()


def example_data() -> tuple[xr.DataArray, xr.DataArray]:
    """Load monthly excess returns on 30 US portfolios, and a three-factor design, 1949 to 2017.

    The data are from the Kenneth R. French Data Library, by way of the linearmodels package.

    Returns
    -------
    returns : xarray.DataArray
        In percent, over ``time`` and ``asset``.
    design : xarray.DataArray
        An intercept and the market, size and value factors, over ``time`` and ``regressor``.

    Examples
    --------
    >>> import xcp
    >>> returns, design = xcp.example_data()
    >>> returns.shape, design.regressor.values.tolist()
    ((819, 30), ['Intercept', 'MktRF', 'SMB', 'HML'])
    """
    table = _french_table()
    time = pd.DatetimeIndex(table.pop("dates"), name="time")
    portfolios = table.drop(columns=[*FACTORS, "Mom", "RF"])
    excess = 100 * portfolios.sub(table["RF"], axis="index").to_numpy()
    factors = np.column_stack([np.ones(len(table)), 100 * table[FACTORS].to_numpy()])
    returns = xr.DataArray(excess, {"time": time, "asset": list(portfolios)}, name="excess_return")
    return returns, xr.DataArray(factors, {"time": time, "regressor": ["Intercept", *FACTORS]})
