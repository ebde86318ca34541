"""netCDF: what the conventions call missing is NaN, and a file cut short is refused."""

import gzip

import netCDF4
import numpy as np
import pytest
import xarray as xr

from tests.io.stores.test_convert import convert, run
from tests.io.stores.test_stores import PANEL
from xcp.errors import InputError
from xcp.io.panel import list_tables, read_panel

NAN = np.nan
HALVES = {"scale_factor": 0.5, "add_offset": 100.0}


def write_series(path, dtype, stored, attrs):
    """One cell longer than `stored`, and that cell is never written."""
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", len(stored) + 1)
        series = file.createVariable("x", dtype, "time")
        series.set_auto_maskandscale(False)
        series.setncatts(attrs)
        series[:-1] = stored
    return path


@pytest.mark.parametrize(
    ("dtype", "stored", "attrs", "values"),
    [
        ("f8", [1, 2], {}, [1, 2, NAN]),
        ("i4", [1, 2**24 + 1], {}, [1, 2**24 + 1, NAN]),
        ("u1", [1, 2], {}, [1, 2, 255]),
        ("f4", [1, -9], {"missing_value": np.float32(-9)}, [1, NAN, NAN]),
        ("f4", [-1, 0.1, 0.2], {"valid_range": [0, 0.1]}, [NAN, np.float32(0.1), NAN, NAN]),
        ("i2", [-1, 0], {"valid_min": 0}, [NAN, 0, NAN]),
        ("i2", [2, 4, 6], HALVES | {"valid_max": np.int16(4)}, [101, 102, NAN, NAN]),
        ("i2", [2, 4, 6], HALVES | {"valid_range": [102.0, 110.0]}, [NAN, 102, 103, NAN]),
        ("i1", [-56, -2], {"_Unsigned": "true", "valid_max": np.int8(-6)}, [200, NAN, 129]),
    ],
)
def test_missing_cells_are_nan_and_stay_so_when_converted(tmp_path, dtype, stored, attrs, values):
    file = write_series(tmp_path / "x.nc", dtype, stored, attrs)
    np.testing.assert_array_equal(read_panel(file), values)
    run(convert, file, tmp_path / "x.zarr")
    np.testing.assert_array_equal(read_panel(tmp_path / "x.zarr"), values)


@pytest.mark.parametrize("form", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize(("length", "names"), [(5, "xy"), (None, "xy"), (None, "x")])
def test_a_classic_file_is_refused_wherever_it_is_cut(tmp_path, write, form, length, names):
    with netCDF4.Dataset(tmp_path / "x.nc", "w", format=f"NETCDF3_{form}") as file:
        file.createDimension("time", length), file.createDimension("asset", 3)
        file.title, file.levels = "odd", np.int16([1, 2, 3])
        for name in names:
            file.createVariable(name, "i2", ("time", "asset"))[:5] = np.full((5, 3), 257)
    whole = (tmp_path / "x.nc").read_bytes()
    assert (read_panel(tmp_path / "x.nc", table="x") == 257).all()
    end = whole.rindex(b"\x01\x01") + 2
    for content in whole[: end - 1], whole[:50], gzip.compress(whole[: end - 8]):
        with pytest.raises(InputError, match=r"truncated|cut short"):
            read_panel(write(content, "cut.nc"), table="x")


def test_dates_that_were_never_written_are_refused(tmp_path):
    with netCDF4.Dataset(write_series(tmp_path / "x.nc", "f4", [1, 2], {}), "a") as file:
        file.createVariable("time", "f8", "time")[:2] = [0, 1]
    with pytest.raises(InputError, match="1 labels of its 'time' were never written"):
        read_panel(tmp_path / "x.nc")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("name", ["runs.nc", "runs.zarr"])
def test_a_group_opens_with_the_dates_stored_above_it(tmp_path, name):
    panel, path = PANEL.drop_vars("member"), tmp_path / name
    groups = {"/": xr.Dataset(coords=panel.coords), "sea/top": panel, "land": panel + 1}
    tree = xr.DataTree.from_dict({k: v if k == "/" else v.to_dataset() for k, v in groups.items()})
    (tree.to_netcdf if name.endswith("nc") else tree.to_zarr)(path)
    assert sorted(list_tables(path).title) == ["land/heat", "sea/top/heat"]
    with pytest.raises(InputError, match=r"(?s)--table.*'sea/top/heat'"):
        read_panel(path)
    for inner, table in ("", "sea/top/heat"), ("", "/sea/top"), ("sea", None), ("sea/top", None):
        xr.testing.assert_identical(read_panel(path / inner, table=table).compute(), panel)
    with pytest.raises(InputError, match=r"no group '/air'|no such file"):
        read_panel(path / "air")
