"""Panels and designs from other libraries, and dates in other guises."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import xcp

QUICK = {"n_breaks": 1, "draws": 19, "rng": 0}
MONTHS = pd.date_range("2000-01", periods=60, freq="MS", name="date")
NOISE = np.random.default_rng(0).normal(size=(60, 4))
AFTER = (np.arange(60) >= 35)[:, None]
FRAME = pd.DataFrame(NOISE[:, :3] + 5 * AFTER, MONTHS, list("abc"))


def assert_dates_the_step(result):
    assert result.position.values.tolist() == [35]
    np.testing.assert_allclose(result.shift_estimate, 5, atol=1)


def polars(frame):
    return pytest.importorskip("polars").from_pandas(frame)


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame,
        lambda frame: frame["a"],
        lambda frame: frame.reset_index(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: pd.concat({"ret": frame}, axis=1),
        lambda frame: pa.table(frame.reset_index()),
        lambda frame: polars(frame.reset_index()),
        lambda frame: polars(frame.reset_index()).lazy(),
        lambda frame: polars(frame.set_axis(frame.index.date).reset_index()),
    ],
)
def test_frames_newest_first(convert):
    result = xcp.locate(convert(FRAME[::-1]), **QUICK)
    assert_dates_the_step(result)
    assert pd.Timestamp(result.first_after.values[0]) == MONTHS[35]


def test_an_array_or_an_unlabelled_frame_takes_its_design_row_for_row():
    design = xcp.add_intercept(pd.DataFrame({"x": NOISE[:, 3]}, MONTHS))
    expected = xr.DataArray(FRAME).cp.scan(design, "x", "sc", draws=19, rng=0).statistic.item()
    for panel in FRAME.to_numpy(), FRAME.reset_index(drop=True), polars(FRAME):
        found = xcp.scan(panel, design, "x", "sc", draws=19, rng=0)
        assert found.statistic.item() == pytest.approx(expected)


def test_a_column_of_years_is_the_time():
    frame = FRAME.reset_index(drop=True).assign(year=range(1950, 2010))
    assert xcp.locate(frame, **QUICK).first_after.values.tolist() == [1985]


@pytest.mark.parametrize(
    ("panel", "message"),
    [
        (FRAME.stack(), "unstack"),
        (FRAME.stack().rename_axis(["date", "firm"]).reset_index(), "'firm'.*pivot"),
        (pd.DataFrame({"year": MONTHS.year, "firm": MONTHS.month, "y": 1.0}), "5 dates.*pivot"),
        ("returns.csv", "read_panel"),
        (np.zeros((9, 2, 2)), "n × p"),
    ],
)
def test_what_is_no_panel(panel, message):
    with pytest.raises(xcp.InputError, match=message):
        xcp.scan(panel)


GUISES = [
    MONTHS.astype("timestamp[us][pyarrow]"),
    MONTHS.tz_localize("UTC").astype("timestamp[s, tz=UTC][pyarrow]"),
    pd.Index(MONTHS.date, "date32[pyarrow]"),
    pd.CategoricalIndex(MONTHS),
    *map(MONTHS.strftime, ["%Y-%m-%d", "%m/%d/%Y", "%d.%m.%y", "%b %Y", "%Y%m", "%YM%m"]),
    *map(MONTHS.strftime, ["%b-%y", "%B %y", "%d %b %y", "%b %d, %y", "%m/%d/%y %H:%M", "%G-W%V"]),
    pd.period_range("1990", periods=60, freq="Q").astype(str),
    pd.period_range("1990", periods=60, freq="Q").strftime("Q%q-%y"),
]


@pytest.mark.parametrize("dates", GUISES)
def test_dates_in_any_guise_are_checked_for_order(dates):
    panel = xr.DataArray(FRAME.set_axis(dates.rename("time")))
    assert_dates_the_step(panel[::-1].cp.locate(**QUICK))
    with pytest.raises(xcp.InputError, match="out of order"):
        panel.roll(time=7, roll_coords=True).cp.locate(**QUICK)


@pytest.mark.parametrize("dates", [MONTHS, MONTHS.date, MONTHS.strftime("%Y-%m-%d")])
def test_a_polars_design_is_matched_by_its_dates(dates):
    panel = xr.DataArray(FRAME - 5 * AFTER + 5 * AFTER * NOISE[:, 3:])
    design = polars(pd.DataFrame({"day": dates, "market": NOISE[:, 3]})[::-1])
    assert_dates_the_step(panel.cp.locate(xcp.add_intercept(design), "market", **QUICK))
    assert_dates_the_step(panel.cp.locate("market", "market", data=design, **QUICK))


def test_stacked_time(tmp_path):
    coords = {"year": range(2000, 2005), "month": range(1, 13)}
    cube = xr.DataArray(FRAME.to_numpy().reshape(5, 12, 3), coords, ("year", "month", "asset"))
    stacked = cube.stack(time=["year", "month"])
    for result in stacked.cp.locate(**QUICK), stacked.cp.scan(kind="sc", draws=19):
        result.cp.save(tmp_path / "result.zarr", overwrite=True)
        assert "2002" in xcp.open_result(tmp_path / "result.zarr").cp.summary()
    assert_dates_the_step(stacked.cp.locate(**QUICK))
    assert_dates_the_step(stacked.rename(month="part").cp.locate(**QUICK))
    with pytest.raises(xcp.InputError, match="out of order"):
        cube.stack(time=["month", "year"]).cp.locate(**QUICK)


@pytest.mark.parametrize("dtype", ["double[pyarrow]", "Float64"])
def test_one_series_of_an_extension_type(dtype):
    assert_dates_the_step(FRAME["a"].astype(dtype).to_xarray().cp.locate(**QUICK))


def test_units_are_dropped():
    units = pytest.importorskip("pint").UnitRegistry()
    panel, x = xr.DataArray(FRAME), xr.DataArray(NOISE[:, 3], dims="date", name="x")
    expected = panel.cp.scan(x, draws=0).statistic
    metres = x.copy(data=x.data * units.m)
    for design in metres, metres.data, metres.to_dataset(), {"x": metres.data}:
        found = panel.copy(data=panel.data * units.K).cp.scan(design, draws=0)
        np.testing.assert_allclose(found.statistic, expected)
    assert xcp.add_intercept(metres).shape == (60, 2)


@pytest.mark.parametrize(("part", "count"), [("Month", 12), ("quarter", 4)])
def test_time_in_several_columns(part, count):
    rows = np.arange(60)
    frame = FRAME.reset_index(drop=True).assign(year=1990 + rows // count)
    result = xcp.locate(frame.assign(**{part: 1 + rows % count})[::-1], **QUICK)
    assert_dates_the_step(result)
    assert result.asset.values.tolist() == list("abc")


def test_one_error_names_all_and_gives_the_call_that_would_run():
    cube = xr.DataArray(np.ones((20, 6, 6)), dims=("time", "lat", "lon"))
    cube[:, 0, 0] = np.nan
    with pytest.raises(xcp.InputError, match=r"(?s)3 things.*asset_dim.*missing.*many") as caught:
        xcp.scan(cube, "trend", draws=19)
    assert str(caught.value).endswith(
        "panel.cp.scan(design='trend', draws=19, robust=True, missing='keep', "
        "asset_dim=['lat', 'lon'])"
    )
