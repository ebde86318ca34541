"""Which assets moved, and which were left out."""

import numpy as np
import pytest
import xarray as xr

QUICK = {"kind": "sc", "draws": 99, "rng": 0}


@pytest.fixture
def panel():
    values = np.random.default_rng(0).normal(size=(120, 40))
    return xr.DataArray(values, {"time": np.arange(120), "asset": [f"s{k}" for k in range(40)]})


def words(result):
    return " ".join(result.cp.summary().split())


def test_a_sparse_scan_says_which_kind_of_change_it_saw(panel):
    one, many = panel.copy(), panel.copy()
    one[60:, 7] += 2.5
    many[60:] += 0.35
    text = words(one.cp.scan(sparse=True, **QUICK))
    assert "lies in a few assets. Significant alone: s7 (p = 0.0100), adjusted" in text
    assert "spread over many assets" in words(many.cp.scan(sparse=True, **QUICK))
    assert "The change in" not in words(panel.cp.scan(sparse=True, **QUICK))


def test_shifts_at_a_known_date_are_listed_drawn_and_mapped(panel):
    panel[60:, 7] -= 3
    result = panel.cp.scan(at=60, draws=99, rng=0)
    shift, error = (result[k].sel(asset="s7").item() for k in ("shift_estimate", "shift_error"))
    assert f"--- s7 Intercept {shift:+.4g} {error:.3g}" in words(result)
    assert result.cp.plot().axes[0].patches[0].get_width() == pytest.approx(shift / error)
    grid = xr.DataArray(panel.values.reshape(120, 5, 8), dims=["time", "y", "x"])
    for asset_dim, which in (["y", "x"], 0), ([], 1):
        figure = grid.cp.scan(at=60, asset_dim=asset_dim, draws=99, rng=0).cp.plot_map()
        assert figure.axes[which].collections[0].get_array()[0, 7] == pytest.approx(shift)


def test_series_with_gaps_are_drawn_on_their_own_dates(panel):
    panel = panel[:, :6].copy()
    panel[60:, :3] += 3
    panel[:70, 4] = panel[:, 5] = np.nan
    result = panel.cp.locate(missing="keep", draws=99, rng=0)
    assert "Left out 1 asset, with too few values or no variation: s5." in words(result)
    assert "s4" not in result.cp.table().largest_movers.item()
    figure = result.cp.plot()
    assert [axes.get_title("left") for axes in figure.axes] == ["s0", "s1", "s2", "s3", "s4"]
    data, fit = (line.get_ydata() for line in figure.axes[4].lines[-2:])
    np.testing.assert_array_equal(data, panel[:, 4])
    np.testing.assert_allclose(fit, np.where(np.isnan(data), np.nan, np.nanmean(data)))
