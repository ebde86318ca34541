"""A result comes back identical, or not at all."""

import datetime
import json
import shutil

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xcp.errors import InputError, StoreError
from xcp.io.archive.saving import check_target, open_result, save_result
from xcp.version import FORMAT_VERSION

DAYS = pd.date_range("2024-03-30", periods=3)
TIMES = {
    "text": pd.Index(["a", "NA", "Größe"], dtype=object),
    "fixed text": np.array(["a", "", "=1+1"]),
    "pandas text": pd.Index(["a", "b", "c"]),
    "numpy text": np.array(["a", "b", "c"], np.dtypes.StringDType()),
    "integers": np.array([0, 1, 2**62 + 1]),
    "small integers": np.array([0, 1, 2], "uint8"),
    "floats": np.array([1961.0, 1961.25, np.nan]),
    "seconds": DAYS.as_unit("s"),
    "microseconds": DAYS.as_unit("us"),
    "nanoseconds": DAYS.as_unit("ns") + pd.Timedelta(1),
    "not a time": pd.DatetimeIndex(["2024-01-01", "2024-01-02", None]),
    "zoned": DAYS.tz_localize("Europe/Paris"),
    "utc": DAYS.tz_localize("UTC"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=-5))),
    "months": pd.period_range("1926-07", periods=3, freq="M"),
    "fiscal quarters": pd.period_range("1961Q1", periods=3, freq="Q-MAR"),
    "durations": pd.to_timedelta([0, 1, None], unit="h"),
    "dates": pd.Index(DAYS.date),
    "360 days": xr.date_range("0001-02-29", periods=3, calendar="360_day", use_cftime=True),
    "no leap": xr.date_range("2100-01-01", periods=3, calendar="noleap", use_cftime=True),
    "categories": pd.CategoricalIndex(["b", "a", "c"], ["c", "b", "a"], ordered=True),
    "mixed": pd.Index(["a", 1, None], dtype=object),
}


def make_result(times=DAYS, statistic=7.5):
    time = xr.Dataset(coords={"time": times}).time.variable.to_base_variable()
    pairs = pd.MultiIndex.from_product([["north", "south"], [1]], names=["region", "member"])
    return xr.Dataset(
        {
            "statistic": ((), statistic, {"long_name": "largest D"}),
            "profile": (("time", "cell"), np.array([[np.nan, 0], [np.inf, 1], [0, 0]], "float32")),
            "rejected": ("contrast", [False, False]),
            "skipped": ("contrast", [0, 0]),
            "peak_split": time[1],
            "peak_end": time[2],
            "peak_start": ("contrast", times[:2]),
            "first_after": ("breakpoint", time.data[:0]),
            "null_statistic": (("draw", "contrast"), np.empty((0, 2))),
        },
        {
            "time": times,
            "contrast": ["Mkt-RF", "001"],
            "weight": ("contrast", [0.0, 1.0]),
            "run": 0,
        },
        {"analysis": "scan", "format_version": FORMAT_VERSION, "eps": 0.1, "seed": 2**100},
    ).assign_coords(xr.Coordinates.from_pandas_multiindex(pairs, "cell"))


def assert_same(reopened, result):
    xr.testing.assert_identical(reopened, result)
    assert list(reopened.data_vars) == list(result.data_vars)
    for name, variable in result.variables.items():
        assert reopened[name].dtype == variable.dtype, name
        if variable.dtype == object:
            types = [list(map(type, np.ravel(v.values))) for v in (variable, reopened[name])]
            assert types[0] == types[1], name


@pytest.fixture
def store(tmp_path):
    save_result(make_result(), tmp_path / "result.zarr")
    return tmp_path / "result.zarr"


@pytest.mark.parametrize("labels", TIMES)
@pytest.mark.filterwarnings("error")
def test_a_result_reopens_identical_and_plain_xarray_reads_it(tmp_path, labels):
    result = make_result(TIMES[labels])
    save_result(result, tmp_path / "r.zarr")
    assert_same(open_result(tmp_path / "r.zarr"), result)
    plain = xr.open_zarr(tmp_path / "r.zarr", chunks=None).load()
    for name in "statistic", "profile", "rejected", "skipped", "weight", "contrast":
        np.testing.assert_array_equal(plain[name], result[name], strict=True)
    if labels in ("text", "integers", "nanoseconds", "not a time", "durations", "360 days"):
        for name in "time", "peak_split", "peak_end":
            np.testing.assert_array_equal(plain[name], result[name])


def test_cftime_labels_with_gaps():
    result = xr.Dataset({"lower": ("breakpoint", np.array([TIMES["360 days"][1], None]))})
    save_result(result, "memory://gaps.zarr", overwrite=True)
    assert_same(open_result("memory://gaps.zarr"), result)


@pytest.mark.parametrize("scheme", ["memory", "file"])
def test_urls(tmp_path, scheme):
    url = f"{scheme}://{tmp_path}/run [1].zarr"
    save_result(make_result().assign(extra=1), url)
    with pytest.raises(InputError, match=r"exists.*overwrite=True \(--overwrite\)"):
        save_result(make_result(), url)
    save_result(make_result(statistic=1.0), url, overwrite=True)
    assert_same(open_result(url), make_result(statistic=1.0))
    assert "extra" not in xr.open_zarr(url, consolidated=False)


def test_a_lazy_result_is_computed_once(tmp_path):
    calls = []
    shared = da.ones(2).map_blocks(lambda block: calls.append(1) or block, meta=np.ones(0))
    save_result(xr.Dataset({"a": ("x", shared + 1), "b": ("x", shared * 3)}), tmp_path / "r.zarr")
    assert calls == [1]
    assert open_result(tmp_path / "r.zarr").b.values.tolist() == [3, 3]


def test_nothing_but_a_result_is_replaced(store, tmp_path):
    (store / "notes.txt").write_text("mine")
    (tmp_path / "file").write_text("mine")
    xr.Dataset({"a": 1}).to_zarr(tmp_path / "other.zarr", zarr_format=2)
    before = sorted(tmp_path.rglob("*"))
    for path in store, tmp_path, tmp_path / "file", tmp_path / "other.zarr":
        with pytest.raises(InputError, match="not an xcp result"):
            save_result(make_result(), path, overwrite=True)
    assert sorted(tmp_path.rglob("*")) == before


def test_a_target_is_checked_without_writing(store, tmp_path):
    with pytest.raises(InputError, match="exists"):
        check_target(store, False)
    with pytest.raises(InputError, match="not a folder open to writing"):
        check_target(store / ".zattrs" / "r.zarr", False)
    check_target(store, True)
    check_target(tmp_path / "new" / "r.zarr", False)
    assert list(tmp_path.iterdir()) == [store]


def test_damage_to_any_file_names_the_store(store):
    files = [file for file in store.rglob("*") if file.is_file() and file.name != ".zmetadata"]
    assert len(files) > 30
    for file in files:
        content = file.read_bytes()
        file.unlink()
        with pytest.raises(StoreError, match=r"result\.zarr is damaged"):
            open_result(store)
        file.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
        with pytest.raises(StoreError, match=r"result\.zarr is damaged"):
            open_result(store)
        file.write_bytes(content)


def edit_attrs(store, **changes):
    attrs = json.loads((store / ".zattrs").read_text())
    (store / ".zattrs").write_text(json.dumps(attrs | changes))


def test_a_changed_setting_is_damage_and_can_be_overwritten(store):
    edit_attrs(store, eps=0.2)
    with pytest.raises(StoreError, match="attributes"):
        open_result(store)
    save_result(make_result(), store, overwrite=True)
    assert open_result(store).attrs["eps"] == 0.1


def test_a_newer_format_is_refused_with_its_version(store):
    edit_attrs(store, format_version=FORMAT_VERSION + 1, xcp_version="9.0")
    with pytest.raises(StoreError, match=rf"format {FORMAT_VERSION + 1}, written by xcp 9\.0"):
        open_result(store)


def test_what_is_not_a_result_is_named(store, tmp_path):
    shutil.rmtree(store)
    with pytest.raises(StoreError, match="no store at"):
        open_result(store)
    xr.Dataset({"a": 1}).to_zarr(store, zarr_format=2)
    with pytest.raises(StoreError, match="not an xcp result"):
        open_result(store)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (xr.Dataset({"a/b": 1}), "'a/b' cannot be saved"),
        (xr.Dataset(attrs={"when": DAYS[0]}), "attribute value"),
        (xr.Dataset({"a": ("x", np.array([{1}]))}), "label of type set"),
    ],
)
def test_what_cannot_be_saved_leaves_nothing(tmp_path, result, message):
    with pytest.raises(InputError, match=message):
        save_result(result, tmp_path / "r.zarr")
    assert not list(tmp_path.iterdir())
