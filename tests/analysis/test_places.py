"""Broadcast dimensions: many places in a task, and places that cannot be tested."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcp
from xcp.errors import InputError, StoreError

QUICK = {"kind": "sc", "draws": 19, "rng": 0}


def grid(n_lat=3, n_lon=4, n=40, seed=0):
    values = np.random.default_rng(seed).normal(size=(n, n_lat, n_lon))
    values[n // 2 :, 0] += 3
    time = pd.date_range("1990-01", periods=n, freq="MS")
    return xr.DataArray(values, {"time": time, "lat": range(n_lat), "lon": 10.0 * np.arange(n_lon)})


def with_land(field):
    field = field.copy()
    field[:, 1, 0], field[:, 1, 1], field[3:, 2, 1] = np.nan, 7.0, np.nan
    return field


@pytest.mark.parametrize("options", [{}, {"balance": True}, {"null": "gaussian"}, {"ridge": 1}])
def test_each_place_has_the_result_of_its_own_scan(options):
    regions = xr.concat([grid(seed=k) for k in range(3)], "region")
    result = regions.cp.scan(asset_dim="lon", **QUICK, **options).drop_vars("pvalue_fdr")
    for place in {"region": 0, "lat": 0}, {"region": 2, "lat": 1}:
        xr.testing.assert_allclose(result[place], regions[place].cp.scan(**QUICK, **options))


@pytest.mark.parametrize("chunks", [{"time": 1}, {"lat": 2, "lon": 3}, {"lat": 1, "lon": 1}, {}])
def test_any_chunks_give_the_same_map(chunks, no_compute):
    field = grid(5, 5)
    with no_compute():
        lazy = field.chunk(chunks).cp.scan(asset_dim=[], **QUICK)
    xr.testing.assert_allclose(lazy.compute(), field.cp.scan(asset_dim=[], **QUICK))


@pytest.mark.parametrize("options", [{"kind": "sc"}, {"kind": "sc", "robust": True}, {}])
def test_the_graph_grows_with_the_chunks_and_not_with_the_cells(options):
    def size(side):
        values = da.zeros((240, 3 * side, 3 * side), chunks=(-1, side, side))
        field = xr.DataArray(values, dims=("time", "lat", "lon"))
        return len(field.cp.scan(asset_dim=[], draws=999, **options).__dask_graph__())

    assert size(32) <= 4 * size(3)  # of 114 times as many cells


def test_false_discovery_is_benjamini_and_hochberg_over_the_tested_places():
    result = with_land(grid()).cp.scan("trend", asset_dim=[], missing="keep", **QUICK)
    for contrast in range(2):
        raw, adjusted = (result[name][..., contrast].values for name in ("pvalue", "pvalue_fdr"))
        known = raw[~np.isnan(raw)]
        expected = [min(q * 9 / np.sum(known <= q) for q in known[known >= p]) for p in known]
        np.testing.assert_allclose(adjusted[~np.isnan(raw)], expected)
        assert np.isnan(adjusted).sum() == 3
    assert "pvalue_fdr" not in grid()[:, 0].cp.scan(**QUICK)


@pytest.mark.parametrize("n_lon", [2, 4])
@pytest.mark.parametrize("chunks", [None, {"lat": 1}])
def test_a_place_that_cannot_be_tested_is_blank_and_the_rest_go_on(n_lon, chunks):
    whole = grid(n_lon=n_lon)
    field = with_land(whole).chunk(chunks) if chunks else with_land(whole)
    scanned = field.cp.scan(asset_dim=[], missing="keep", **QUICK).compute()
    located = field.cp.locate(asset_dim=[], missing="keep", draws=39, rng=0).compute()
    for place in {"lat": 1, "lon": 0}, {"lat": 1, "lon": 1}, {"lat": 2, "lon": 1}:
        assert scanned[["statistic", "pvalue", "peak_split"]][place].count().to_array().sum() == 0
        assert (located.n_dates[place], located.n_breaks[place]) == (0, -1)
        assert located.coefficient[place].isnull().all()
    expected = whole.cp.scan(asset_dim=[], **QUICK)
    xr.testing.assert_allclose(scanned.statistic[0], expected.statistic[0])
    assert (abs(located.position[0, :, 0] - 20) <= 2).all()


@pytest.mark.parametrize("chunks", [None, {"lat": 1}])
def test_without_keep_the_error_names_the_place_and_proposes_it(chunks):
    for fault in np.nan, 7.0:
        field = grid()
        field[:, 1, 2] = fault
        with pytest.raises(InputError, match=r"(?s)lat=1, lon=20.0.*missing=.keep"):
            (field.chunk(chunks) if chunks else field).cp.scan(asset_dim=[], **QUICK).compute()


@pytest.mark.parametrize(("value", "reason"), [(np.nan, "missing"), (1.0, "constant")])
def test_a_map_with_nothing_to_test_is_an_error(value, reason):
    field = xr.full_like(grid(), value)
    for panel in field, field.chunk(lat=1):
        with pytest.raises(InputError, match=f"No place can be tested.*{reason}"):
            panel.cp.scan(asset_dim=[], missing="keep", **QUICK).compute()


def test_a_damaged_chunk_is_not_taken_for_land(tmp_path):
    grid().chunk(lat=1).to_dataset(name="sst").to_zarr(tmp_path / "a.zarr", consolidated=False)
    (tmp_path / "a.zarr/sst/c/0/1/0").write_bytes(b"damaged")
    field = xr.open_zarr(tmp_path / "a.zarr", consolidated=False).sst
    with pytest.raises(StoreError, match=r"a\.zarr"):
        xcp.scan(field, asset_dim=[], missing="keep", **QUICK).compute()
