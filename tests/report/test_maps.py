"""Maps of grids, and the plot of many series that were each tested alone."""

import numpy as np
import pytest
import xarray as xr

import xcp
from xcp.report.results import best_plot

pytestmark = pytest.mark.filterwarnings("ignore::xcp.AssumptionWarning")

QUICK = {"draws": 199, "rng": 0}


@pytest.fixture(scope="module")
def grid():
    """Stored as longitude × latitude, across the date line, with one cell of land."""
    values = np.random.default_rng(0).normal(size=(80, 6, 5))
    values[50:, :2] += 5
    values[:, 5, 4] = np.nan
    lon = ("lon", [160.0, 170, -180, -170, -160, -150], {"units": "$degrees^$"})
    lat = ("lat", [20.0, 10, 0, -10, -20], {"long_name": "Latitude", "units": "degrees_north"})
    return xr.DataArray(values, {"time": 1930 + np.arange(80), "lon": lon, "lat": lat})


@pytest.fixture(scope="module")
def pooled(grid):
    return grid.cp.locate(asset_dim=["lon", "lat"], missing="drop_assets", n_breaks=1, **QUICK)


def field(axes):
    return axes.collections[0].get_array().filled(np.nan)


def test_a_pooled_grid_shows_its_shifts(pooled):
    figure = best_plot(pooled)
    figure.canvas.draw()
    axes = figure.axes[0]
    np.testing.assert_array_equal(field(axes), pooled.shift_estimate[0, 0].T)
    assert axes.get_title("left") == "Intercept: shift at 1980"
    assert (axes.get_xlabel(), axes.get_ylabel()) == (
        "lon [$degrees^$]",
        "Latitude [degrees_north]",
    )
    assert axes.get_xlim() == (155, 215)
    assert set(axes.lines[0].get_xdata()) == {160, 170}


def test_a_selected_break_and_curvilinear_coordinates(pooled):
    east, north = xr.broadcast(pooled.lon % 360 + pooled.lat / 5, pooled.lat)
    curved = pooled.drop_vars(["lon", "lat"]).rename(lon="i", lat="j")
    curved = curved.assign_coords(lon=(("i", "j"), east.values), lat=(("i", "j"), north.values))
    axes = curved.isel(breakpoint=0).cp.plot_map().axes[0]
    assert axes.lines[0].get_xdata().max() == 174


def test_single_cells_show_their_dates_and_their_evidence(grid):
    scanned = grid.cp.scan(kind="sc", asset_dim=[], missing="keep", **QUICK)
    evidence, peaks = map(field, scanned.cp.plot_map().axes[:2])
    np.testing.assert_array_equal(evidence, scanned.pvalue_fdr.where(~scanned.withheld)[..., 0].T)
    assert (peaks[:, :2] == 50).all()
    assert "Not tested: 1 place" in scanned.cp.summary()
    assert scanned.cp.table().finding.tolist()[-1] == "not tested"

    located = grid[:, 1:, 3:].cp.locate(asset_dim=[], missing="keep", **QUICK)
    dates, counts = map(field, located.cp.plot_map().axes[:2])
    assert dates[:, 0].tolist() == [50, 50]
    assert np.isnan([dates[1, 4], counts[1, 4]]).all()
    assert (dates[counts == 0] == -1).all()
    assert 1980 in located.cp.plot().axes[0].lines[0].get_xdata()
    assert len(scanned.cp.plot().axes[0].lines[0].get_xdata()) >= 10


def test_cells_with_no_break_at_all_are_mapped(grid):
    calm = grid[:, 2:4, :2].cp.locate(asset_dim=[], alpha=0.005, **QUICK)
    assert (field(calm.cp.plot_map().axes[0]) == -1).all()


def test_what_has_no_map_is_refused_or_plotted_as_usual(grid, pooled):
    scanned = grid.cp.scan(kind="sc", asset_dim=["lon", "lat"], missing="drop_assets", **QUICK)
    with pytest.raises(xcp.InputError, match=r"asset_dim=\[\]"):
        scanned.cp.plot_map()
    assert best_plot(scanned).axes[0].get_ylabel() == "largest D"
    with pytest.raises(xcp.InputError, match="two dimensions"):
        pooled.isel(lat=0).cp.plot_map()
    withheld = pooled.assign(withheld=True).cp.plot_map()
    assert withheld.get_suptitle().startswith("No finding")
    assert not withheld.axes[0].collections
