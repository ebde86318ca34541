"""The findings as a DataFrame."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcp
from tests.test_released_formats import FORMAT_1


@pytest.fixture(scope="module")
def cube():
    values = np.random.default_rng(0).normal(size=(2, 120, 4))
    values[1, 50:, 2] += 5
    time = pd.date_range("2000-01", periods=120, freq="MS")
    return xr.DataArray(values, {"region": ["east", "west"], "time": time, "asset": list("abcd")})


def test_a_scan_has_a_row_for_each_test(cube):
    result = cube.cp.scan(kind="sc", asset_dim="asset", draws=199, rng=0)
    table = result.cp.table()
    assert table[["region", "contrast", "finding"]].values.tolist() == [
        ["east", "Intercept", "no evidence"],
        ["west", "Intercept", "changed"],
    ]
    np.testing.assert_array_equal(table.pvalue, result.pvalue.values.ravel())
    assert result.sel(region="west").cp.table().finding.tolist() == ["changed"]


def test_locate_has_a_row_for_each_break(cube):
    result = cube.chunk().cp.locate(asset_dim="asset", rng=0)
    (row,) = result.cp.table().itertuples()
    assert (row.region, row.position, row.first_after) == ("west", 50, pd.Timestamp("2004-03"))
    assert (row.n_moved, row.largest_movers[0]) == (1, "c")
    empty = cube[0].cp.locate(rng=0).cp.table()
    assert (len(empty), empty.first_after.dtype.kind) == (0, "M")


def test_results_of_format_1_have_tables():
    assert xcp.open_result(FORMAT_1 / "scan.zarr").cp.table().finding[1] == "changed"
    assert xcp.open_result(FORMAT_1 / "locate.zarr").cp.table().position.tolist() == [21]
