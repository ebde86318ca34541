"""Arrays as people have them give the result of a clean one."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcp
from tests.panels import assert_same_findings, draw, label

Y, X = draw(48, 6)
PANEL, DESIGN = label(Y, X)
FRAME = DESIGN.to_pandas()
OPTIONS = {"kind": "sc", "draws": 19, "rng": 0}
NOLEAP = xr.date_range("1990", periods=48, freq="MS", calendar="noleap", use_cftime=True)


@pytest.fixture(scope="module")
def clean():
    return PANEL.cp.scan(DESIGN, **OPTIONS)


def restamped(dates):
    return PANEL.assign_coords(time=dates), DESIGN.assign_coords(time=dates)


def longer_design():
    earlier = FRAME.set_axis(FRAME.index - pd.DateOffset(years=4)) * np.nan
    return pd.concat([FRAME, earlier]).sample(frac=1, random_state=0)


FORMS = {
    "transposed": lambda: (PANEL.T, DESIGN.T),
    "other names": lambda: (PANEL.rename(time="t", asset="gene").T, DESIGN.rename(time="t")),
    "other names, plain design": lambda: (PANEL.rename(time="date", asset="gene").T, X),
    "time named differently in each": lambda: (PANEL, DESIGN.rename(time="date")),
    "both over asset": lambda: (PANEL, DESIGN.rename(regressor="asset")),
    "both over asset, time named differently": lambda: (
        PANEL.rename(time="date"),
        DESIGN.rename(regressor="asset"),
    ),
    "dict of arrays in another order": lambda: (
        PANEL,
        {k: DESIGN.sel(regressor=k)[::-1] for k in FRAME},
    ),
    "nullable dataset": lambda: (PANEL, FRAME.astype("Float64").to_xarray()),
    "dataset": lambda: (PANEL, DESIGN.to_dataset("regressor")),
    "frame": lambda: (PANEL, FRAME),
    "frame with no dates": lambda: (PANEL, FRAME.reset_index(drop=True)),
    "nullable frame": lambda: (PANEL, FRAME.astype("Float64")),
    "lists": lambda: (PANEL, X.tolist()),
    "no labels": lambda: (PANEL.drop_vars(["time", "asset"]), X),
    "objects": lambda: (PANEL.astype(object), X.astype(object)),
    "longer design in another order": lambda: (PANEL, longer_design()),
    "newest first": lambda: (PANEL[::-1], DESIGN),
    "newest first, row for row": lambda: (PANEL[::-1], X[::-1]),
    "periods": lambda: (PANEL, FRAME.to_period("M")),
    "period panel": lambda: (PANEL.assign_coords(time=FRAME.index.to_period("M")), FRAME),
    "python dates": lambda: (PANEL, FRAME.set_axis(FRAME.index.date)),
    "seconds against nanoseconds": lambda: (PANEL, FRAME.set_axis(FRAME.index.as_unit("s"))),
    "two time zones": lambda: (
        PANEL.assign_coords(time=FRAME.index.tz_localize("UTC")),
        FRAME.tz_localize("UTC").tz_convert("Asia/Tokyo"),
    ),
    "cftime": lambda: restamped(NOLEAP),
    "text labels": lambda: restamped([f"week {k}" for k in range(48)]),
    "float labels": lambda: restamped(1990 + np.arange(48) / 12),
    "timedeltas": lambda: restamped(pd.to_timedelta(np.arange(48), "D")),
    "lazy design": lambda: (PANEL, DESIGN.chunk(time=7)),
    "lazy panel": lambda: (PANEL.T.chunk(time=5, asset=4)[:, ::-1], DESIGN[::-1].chunk()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(form, clean, tmp_path):
    panel, design = FORMS[form]()
    result = panel.cp.scan(design, **OPTIONS).compute()
    assert_same_findings(result, clean)
    dates = result.get_index(result.profile.dims[1])
    assert list(result.peak_split.to_pandas()) == list(dates[clean.profile.argmax("time").values])
    result.cp.save(tmp_path / "result.zarr")
    reopened = xcp.open_result(tmp_path / "result.zarr")
    assert reopened.identical(result)
    assert reopened.cp.summary() == result.cp.summary()


@pytest.mark.parametrize("dtype", ["int16", "uint8", "float32", "float16"])
def test_narrow_types_are_widened_first(dtype):
    narrow = (10 * PANEL + 100).astype(dtype)
    assert_same_findings(
        narrow.cp.scan(DESIGN, **OPTIONS), narrow.astype(float).cp.scan(DESIGN, **OPTIONS)
    )


def test_a_series_is_one_asset():
    series = PANEL[:, 0].rename(time="year")
    assert_same_findings(series.cp.scan(X, **OPTIONS), PANEL[:, :1].cp.scan(X, **OPTIONS))


def test_the_inputs_are_left_as_they_were():
    panel, design = PANEL.copy(), DESIGN.copy()
    panel.values.flags.writeable = design.values.flags.writeable = False
    for options in {}, {"ridge": 1}, {"balance": True}:
        panel.cp.scan(design, **OPTIONS, **options)
    assert panel.identical(PANEL)


@pytest.mark.parametrize(
    "theta",
    [
        "market",
        {"market": 2},
        [0, 1, 0],
        np.array([0, -1e200, 0]),
        pd.Series({"size": 0, "market": 1}),
        xr.DataArray([1, 0], {"regressor": ["market", "size"]}),
    ],
)
def test_one_contrast_gives_scalars(theta, clean):
    result = PANEL.cp.scan(DESIGN, theta, **OPTIONS)
    assert result.statistic.dims == ()
    assert_same_findings(result, clean.sel(contrast="market"))


@pytest.mark.parametrize(
    ("theta", "labels"),
    [
        (["size"], ["size"]),
        (["size", {"market": 1, "size": -1}, [2, 0, 0]], ["size", "market - size", "2*Intercept"]),
        (np.eye(3)[1:], ["market", "size"]),
        (["size", "size"], ["size", "size (#2)"]),
    ],
)
def test_several_contrasts_give_a_dimension(theta, labels):
    assert PANEL.cp.scan(DESIGN, theta, draws=0).contrast.values.tolist() == labels


@pytest.mark.parametrize("lazy", [False, True])
def test_several_asset_dimensions_and_broadcasting(lazy):
    values = np.random.default_rng(0).normal(size=(2, 3, 48, 2, 4))
    coords = {
        "lat": [10, 20],
        "region": list("abc"),
        "time": PANEL.time,
        "member": [7, 8],
        "lon": range(4),
    }
    cube = xr.DataArray(values, coords).assign_coords(area=("region", [1, 2, 3]))
    cube[1, 2, 5, 0, 3] = np.nan
    options = OPTIONS | {"asset_dim": ["lat", "lon"], "missing": "drop_assets"}
    result = (cube.chunk(lon=3, time=20) if lazy else cube).cp.scan(DESIGN, **options).compute()
    assert result.statistic.dims == ("region", "member", "contrast")
    assert result.area.values.tolist() == [1, 2, 3]
    assert (
        result.dropped_assets.sum()
        == result.dropped_assets.sel(region="c", member=7, lat=20, lon=3)
        == 1
    )
    part = cube.sel(region="c", member=7).stack(cell=["lat", "lon"]).dropna("cell")
    assert_same_findings(result.sel(region="c", member=7), part.cp.scan(DESIGN, **OPTIONS))
    assert "20/3" in result.cp.summary()
    surface = cube.cp.surface(DESIGN, "size", "sc", asset_dim=["lat", "lon"], missing="drop_assets")
    np.testing.assert_allclose(
        surface.max(["start", "split", "end"]), result.statistic.sel(contrast="size")
    )


@pytest.fixture
def holed():
    panel = PANEL.copy()
    panel[[3, 20, 21], 2], panel[30, 4] = np.nan, np.inf
    return panel


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("options", [{}, {"ridge": 1}, {"kind": "mc"}, {"kind": "disc"}])
def test_dropping_is_recorded_and_shifts_no_date(holed, lazy, options, no_compute, monkeypatch):
    monkeypatch.setattr("xcp.graph.cost.Workload.tile", 5)
    options, design = OPTIONS | options, DESIGN.where(DESIGN.time != DESIGN.time[40])
    with no_compute() if lazy else np.errstate():
        panel = holed.chunk(time=10, asset=2) if lazy else holed
        by_asset = panel.cp.scan(DESIGN, missing="drop_assets", **options)
        by_date = panel.cp.scan(design, missing="drop_dates", **options)
    by_asset, by_date = by_asset.compute(), by_date.compute()
    assert_same_findings(by_asset, PANEL.drop_isel(asset=[2, 4]).cp.scan(DESIGN, **options))
    assert by_asset.asset[by_asset.dropped_assets].values.tolist() == ["a2", "a4"]
    assert "Dropped 2 assets for missing values: a2, a4" in by_asset.cp.summary()

    expected = PANEL.drop_isel(time=[3, 20, 21, 30, 40]).cp.scan(DESIGN, **options)
    assert_same_findings(by_date.sel(time=~by_date.dropped_dates), expected)
    for name in "peak_start", "peak_split", "peak_end":
        assert by_date[name].equals(expected[name])
    assert by_date.profile.sel(time=by_date.dropped_dates).isnull().all()
    assert "Dropped 5 dates for missing values: 1990-04-01" in by_date.cp.summary()


@pytest.mark.parametrize(
    "design",
    [
        DESIGN[:, 1:],
        DESIGN[:, 1:].T,
        DESIGN[:, 1:].chunk(),
        FRAME.iloc[:, 1:],
        X[:, 1:],
        DESIGN[:, 1:].to_dataset("regressor"),
    ],
)
def test_add_intercept(design, clean):
    added = xcp.add_intercept(design)
    assert type(added) is type(design)
    assert_same_findings(PANEL.cp.scan(added, **OPTIONS).compute(), clean)


def test_add_intercept_refuses_a_second_one():
    with pytest.raises(xcp.InputError, match="already"):
        xcp.add_intercept(DESIGN)


def test_a_single_regressor_keeps_its_name():
    for series in (
        DESIGN.rename("factors")[:, 1],
        DESIGN[:, 1].drop_vars("regressor").rename("market").assign_coords(region="US"),
    ):
        assert PANEL.cp.scan(series, draws=0).contrast.item() == "market"


def test_a_design_of_a_higher_frequency_is_not_sampled_in_silence():
    daily = FRAME.resample("D").ffill()
    with pytest.warns(UserWarning, match="30 dates for each"):
        PANEL.cp.scan(daily, draws=0)
    with pytest.raises(xcp.InputError, match="frequency is higher"):
        PANEL.cp.scan(daily[daily.index.day_of_week < 5])


def test_the_summary_gives_the_dates_that_were_tested():
    result = PANEL.where(PANEL.time.dt.year > 1990).cp.scan(missing="drop_dates", draws=0)
    assert "36 dates, from 1991-01-01 to 1993-12-01" in " ".join(result.cp.summary().split())
