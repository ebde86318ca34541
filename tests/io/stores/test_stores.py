"""Zarr panels: lazy, and never a number from a damaged chunk."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

from xcp.errors import InputError, StoreError
from xcp.io.panel import list_tables, read_panel

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

PANEL = xr.DataArray(
    np.random.default_rng(0).normal(size=(8, 3, 2)).astype("float32"),
    {"date": pd.date_range("2024-01-01", periods=8), "lat": [0, 10, 20], "member": 0},
    ("date", "lat", "lon"),
    name="heat",
)


@pytest.fixture(params=[2, 3])
def store(request, tmp_path):
    path = tmp_path / "panel.zarr"
    PANEL.chunk(date=4).to_zarr(path, zarr_format=request.param)
    return path


def last_chunk(store, name):
    files = (file for file in (store / name).rglob("*") if file.name.replace(".", "").isdigit())
    return max(file for file in files if file.is_file())


@pytest.mark.filterwarnings("error")
def test_a_store_opens_lazily_with_its_own_dimensions(store):
    panel = read_panel(store)
    assert panel.chunks == ((4, 4), (3,), (2,))
    assert panel.encoding["source"] == str(store)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(panel)).compute(), PANEL)
    assert list_tables(store).values.tolist() == [["heat", 8, 6]]


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("consolidated", [False, True])
@pytest.mark.parametrize("scheme", ["memory", "file"])
def test_urls(tmp_path, scheme, zarr_format, consolidated):
    url = f"{scheme}://{tmp_path}/panel.zarr"
    target = url.removeprefix("file://")
    PANEL[::-1].to_zarr(target, zarr_format=zarr_format, consolidated=consolidated)
    xr.testing.assert_identical(read_panel(url).compute(), PANEL)


def test_an_absent_chunk_is_an_error_on_computing(store):
    last_chunk(store, "heat").unlink()
    panel = read_panel(store)
    np.testing.assert_array_equal(panel[:4], PANEL[:4])
    with pytest.raises(StoreError, match=r"panel\.zarr lacks its chunk heat/.*--fill-absent"):
        panel.sum().compute()
    fill_value = zarr.open_array(store / "heat").fill_value
    np.testing.assert_array_equal(read_panel(store, fill_absent=True)[4:], fill_value)


def test_absent_dates_are_an_error_on_opening(store):
    last_chunk(store, "date").unlink()
    with pytest.raises(StoreError, match=r"panel\.zarr lacks its chunk date/"):
        read_panel(store)


@pytest.mark.parametrize("content", [b"", b"not a chunk at all"])
def test_a_corrupt_chunk_names_the_store(store, content):
    last_chunk(store, "heat").write_bytes(content)
    with pytest.raises(StoreError, match=r"panel\.zarr is damaged"):
        read_panel(store).compute()


def test_corrupt_metadata_names_the_store(store):
    for file in store.iterdir():
        if file.is_file():
            file.write_text("{")
    with pytest.raises(StoreError, match=r"panel\.zarr is damaged"):
        read_panel(store)


def test_a_rewritten_store_is_not_mistaken_for_the_old_one(store):
    assert read_panel(store).data.name != read_panel(store).data.name


def test_several_variables_are_asked_about(tmp_path):
    xr.Dataset({"heat": PANEL, "rain": PANEL + 1}).to_zarr(tmp_path / "two.zarr")
    with pytest.raises(InputError, match=r"(?s)table= \(--table\).*'heat'.*'rain'"):
        read_panel(tmp_path / "two.zarr")
    np.testing.assert_array_equal(read_panel(tmp_path / "two.zarr", table="rain"), PANEL + 1)


def test_a_bare_array_is_time_by_asset(tmp_path):
    values = np.arange(1.0, 7).reshape(3, 2)
    zarr.create_array(tmp_path / "bare.zarr", data=values)
    panel = read_panel(tmp_path / "bare.zarr", columns=["1"], na_values=[4])
    assert panel.dims == ("time", "asset")
    np.testing.assert_array_equal(panel, [[2], [np.nan], [6]])
