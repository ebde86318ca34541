"""What a release stored opens in every later one. Never regenerate these stores."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xcp

FORMAT_1 = Path(__file__).parent / "fixtures" / "format-1"


def test_a_scan_of_format_1():
    result = xcp.open_result(FORMAT_1 / "scan.zarr")
    assert (len(result.variables), result.attrs["seed"], result.attrs["kind"]) == (30, 1, "sc")
    assert result.statistic.values.tolist() == [1.6337851659933886, 5.760760374752783]
    assert result.peak_split.sel(contrast="market") == np.datetime64("2001-10-01")
    assert result.null_statistic.sum() == pytest.approx(108.518399)
    assert result.dropped_assets.to_series().to_dict() == {"a": 0, "b": 0, "=1+1": 0, "d": 1}
    assert "A change is found in market" in result.cp.summary()


def test_breaks_of_format_1():
    result = xcp.open_result(FORMAT_1 / "locate.zarr")
    assert (len(result.variables), result.position.item()) == (36, 21)
    assert result.coefficient.sum() == pytest.approx(9.565605)
    assert "2001-10-01" in result.cp.summary()


@pytest.mark.parametrize("name", ["scan.zarr", "locate.zarr"])
def test_format_1_plots_and_opens_without_xcp(name):
    result = xcp.open_result(FORMAT_1 / name)
    assert len(result.cp.plot().axes) == 2
    assert xr.open_zarr(FORMAT_1 / name).equals(result)


def monitored_rows():
    """The stored monitor has 60 of these as its history, and has watched 10 more."""
    rng = np.random.RandomState(0)  # whose stream NumPy will never change
    market, values = rng.normal(size=110), rng.normal(size=(110, 6))
    values += np.outer(rng.normal(size=110), np.arange(2, 8)) + market[:, None]
    values[75:, 2] += 6
    values[[5, 64], 1] = np.nan
    time = {"time": np.arange("2000-01", "2009-03", dtype="datetime64[M]").astype("datetime64[s]")}
    panel = xr.DataArray(values, time | {"asset": ["a", "b", "=1+1", "d", "e", "f"]})
    return panel, xr.Dataset({"market": ("time", market)}, time)


def test_a_monitor_of_format_1_opens_and_goes_on():
    state, (panel, data) = xcp.open_result(FORMAT_1 / "monitor.zarr"), monitored_rows()
    assert xr.open_zarr(FORMAT_1 / "monitor.zarr").equals(state)
    assert (state.attrs["formula"], state.attrs["robust"], state.sizes["factor"]) == (
        "market",
        1,
        1,
    )
    assert "No alarm in 10 dates, up to 2005-10-01" in state.cp.summary()
    assert len(state.cp.plot().axes) == 1
    found = state.cp.update(panel, data)
    np.testing.assert_array_equal(found.score[:10], state.score)
    row = found.cp.table().iloc[0]
    assert (row.alarm, row.contrast, row.change_time) == (True, "Intercept", panel.time.values[75])
    assert row.largest_movers.startswith("=1+1")
