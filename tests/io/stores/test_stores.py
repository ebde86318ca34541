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


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("inner", ["", "heat"])
def test_an_absent_chunk_of_counts_is_an_error_on_computing(tmp_path, zarr_format, inner):
    store, counts = tmp_path / "panel.zarr", (PANEL * 100).astype("int32")
    counts.chunk(date=4).to_zarr(store, zarr_format=zarr_format)
    last_chunk(store, "heat").unlink()
    panel = read_panel(store / inner)
    np.testing.assert_array_equal(panel[:4], counts[:4])
    with pytest.raises(StoreError, match=r"panel\.zarr.* lacks its chunk heat/.*--fill-absent"):
        panel.sum().compute()
    np.testing.assert_array_equal(read_panel(store / inner, fill_absent=True)[4:], 0)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("route", ["group", "array", "array alone"])
def test_land_is_missing_by_any_route(tmp_path, zarr_format, packed, route):
    store, sea = tmp_path / "sea.zarr", PANEL.where(PANEL.lat < 20)
    encoding = {"heat": {"dtype": "int16", "scale_factor": 0.001, "_FillValue": -999}}
    sea.chunk(lat=1).to_zarr(store, zarr_format=zarr_format, encoding=encoding if packed else None)
    path = store if route == "group" else store / "heat"
    if route == "array alone":
        path = path.rename(tmp_path / "alone")
    np.testing.assert_allclose(read_panel(path), sea, atol=1e-3)


def test_one_array_has_the_labels_and_the_order_of_its_group(tmp_path):
    xr.Dataset({"heat": PANEL, "rain": PANEL + 1}).isel(date=slice(None, None, -1)).to_zarr(
        tmp_path / "two.zarr"
    )
    coarse = {"shape": (2,), "dtype": "f4", "dimension_names": ["lat"]}
    zarr.create_array(tmp_path / "two.zarr", name="coarse", **coarse)
    zarr.consolidate_metadata(tmp_path / "two.zarr")
    xr.testing.assert_identical(read_panel(tmp_path / "two.zarr/heat").compute(), PANEL)


@pytest.mark.parametrize("index_location", ["start", "end"])
@pytest.mark.parametrize("in_group", [False, True])
def test_a_shard_tells_written_zeros_from_an_unwritten_chunk(tmp_path, index_location, in_group):
    store = tmp_path / "sharded.zarr"
    array = zarr.create_array(
        store,
        name="rain" if in_group else None,
        shape=(7, 2),
        dtype="int16",
        chunks=(2, 2),
        shards={"shape": (6, 2), "index_location": index_location},
        dimension_names=("time", "asset"),
    )
    values = np.arange(14).reshape(7, 2) % 3
    array[:2], array[4:] = values[:2], values[4:]
    with pytest.raises(StoreError, match=r"lacks a chunk within a shard.*--fill-absent"):
        read_panel(store).compute()
    assert not read_panel(store, fill_absent=True)[2:4].any()
    array[2:4] = values[2:4]
    np.testing.assert_array_equal(read_panel(store), values)
    last_chunk(store, "rain" if in_group else "").write_bytes(b"")
    with pytest.raises(StoreError, match="is empty"):
        read_panel(store).compute()


def test_no_pipeline_of_zarr_bypasses_the_guard(tmp_path):
    fused = "FusedCodecPipeline"
    if not hasattr(zarr.core.codec_pipeline, fused):
        pytest.skip("this zarr has one pipeline")
    zarr.create_array(tmp_path / "x.zarr", shape=(4, 2), chunks=(2, 2), dtype="int8")[:2] = 1
    with zarr.config.set({"codec_pipeline.path": f"zarr.core.codec_pipeline.{fused}"}):
        panel = read_panel(tmp_path / "x.zarr")
        assert panel[:2].all()
        with pytest.raises(StoreError, match="lacks its chunk"):
            panel.compute()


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
