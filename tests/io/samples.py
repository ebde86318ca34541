"""One small panel, which the tests save in many ways."""

import numpy as np
import pandas as pd
import xarray as xr

DATES = ["2024-01-31", "2024-02-29", "2024-03-28"]
VALUES = [[1.5, -2.25], [0.75, 1234.5], [-3.0, 4.0]]
HEADER = "date,Gold,Oil\n"
ROWS = "2024-01-31,1.5,-2.25\n2024-02-29,0.75,1234.5\n2024-03-28,-3,4\n"
CSV = HEADER + ROWS


def frame():
    return pd.DataFrame(VALUES, pd.DatetimeIndex(DATES, name="date"), ["Gold", "Oil"])


def assert_panel(panel, times=DATES, assets=("Gold", "Oil"), values=VALUES):
    assert isinstance(panel, xr.DataArray)
    assert panel.dims == ("time", "asset")
    if isinstance(times[0], str) and times[0][0].isdigit():
        assert panel.time.dtype.kind == "M"
        times = pd.to_datetime(times, format="ISO8601")
    assert list(panel.indexes["time"]) == list(times)
    assert panel.asset.values.tolist() == list(assets)
    np.testing.assert_array_equal(panel.values, np.array(values, float), strict=True)
