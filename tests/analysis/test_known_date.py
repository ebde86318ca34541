import datetime
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats

import xcp
from tests import literal
from tests.panels import draw, label, with_break
from xcp.cli import main
from xcp.errors import InputError

Y, X = draw()
PANEL, DESIGN = label(Y, X)
MONTHS = PANEL.indexes["time"]


@pytest.mark.parametrize("row", [3, 25, 57])
def test_the_statistic_is_that_of_the_one_split_even_near_an_end(row):
    result = PANEL.cp.scan(DESIGN, "market", at=MONTHS[row], draws=0)
    hs = literal.directions(X, [0, 1, 0], [(0, row, 60)])
    assert result.statistic == pytest.approx(literal.statistics(X, Y, hs)[0, row, 60], abs=1e-8)
    assert (result.n_triples, result.profile.count()) == (1, 1)
    assert result.peak_split == MONTHS[row]


def test_one_series_agrees_with_the_t_test():
    series = Y[:, 0] - X[:, 1:] @ np.linalg.lstsq(X, Y[:, 0])[0][1:] + 0.5 * (np.arange(60) >= 20)
    result = xcp.scan(series, at=20, null="gaussian", draws=4999, rng=0)
    expected = stats.ttest_ind(series[:20], series[20:]).pvalue
    assert abs(result.pvalue - expected) < 4 * np.sqrt(expected * (1 - expected) / 4999)


@pytest.mark.parametrize(
    "options",
    [{"null": "asymptotic"}, {"ridge": 1}, {"balance": True, "block": 3}, {"kind": "disc"}],
)
def test_every_null_and_option_finds_a_change(options):
    panel = label(with_break(Y, X, 30, shift=2))
    result = panel.cp.scan(DESIGN, "market", at="1992-07", draws=39, rng=0, **options)
    assert result.pvalue == 1 / 40
    assert "from 1992-07-01 on" in result.cp.summary()


def test_a_long_panel_is_cut_at_the_date_and_not_at_a_step():
    y, x = draw(30_011, 2, 2)
    panel, design = label(y, x)
    result = panel.chunk(time=7000).cp.scan(design, "market", at=panel.time[29_987], draws=9)
    hs = literal.directions(x, [0, 1], [(0, 29_987, 30_011)])
    residuals = y - x @ np.linalg.lstsq(x, y)[0]
    shift = hs[0, 29_987, 30_011] @ y
    squared = shift @ np.linalg.solve(residuals.T @ residuals / len(y), shift)
    expected = (np.sqrt(squared) - np.sqrt(2)) / np.sqrt((1 - 2 / len(y)) / 2)
    assert float(result.statistic) == pytest.approx(expected, abs=1e-7)


def test_dropped_dates_do_not_move_the_split():
    holed = PANEL.where(PANEL.time != MONTHS[4])
    result = holed.cp.scan(at=MONTHS[30], missing="drop_dates", draws=0)
    assert result.statistic == holed.dropna("time").cp.scan(at=MONTHS[30], draws=0).statistic


@pytest.mark.parametrize(
    ("labels", "at"),
    [
        (MONTHS, "1991-01"),
        (MONTHS, 1991),
        (MONTHS, datetime.date(1991, 1, 1)),
        (MONTHS, np.datetime64("1991-01-01")),
        (MONTHS[::-1], "1991-01-01"),
        (MONTHS + pd.Timedelta("15D12h"), "1991-01"),
        (MONTHS.tz_localize("Asia/Tokyo"), pd.Timestamp("1991-01-01")),
        (MONTHS.to_period(), "1991-01"),
        (MONTHS.strftime("%Ym%m"), "1991-01-01"),
        (MONTHS.date, "1991-01-01"),
        (xr.date_range("1990-01", periods=60, freq="MS", calendar="360_day"), "1991-01-01"),
        (pd.date_range("2020-01-01 12:00", periods=60, freq="h"), "2020-01-02"),
        (np.arange(1900, 1960), "1912"),
        (np.arange(60, dtype=np.float32) / 10, 1.2),
        ([f"wave {k}" for k in range(60)], "wave 12"),
        (pd.to_timedelta(np.arange(60), "s"), "12s"),
    ],
)
def test_the_date_may_be_written_in_many_ways_and_is_recorded(labels, at):
    is_reversed = isinstance(labels, pd.DatetimeIndex) and labels.is_monotonic_decreasing
    panel = xr.DataArray(Y[::-1] if is_reversed else Y, {"time": labels}, ("time", "asset"))
    result = panel.cp.scan(at=at, draws=0)
    assert np.flatnonzero(result.profile.notnull()) == [12]
    assert panel.cp.scan(**json.loads(result.settings)).statistic == result.statistic


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ("1991-01-15", "between 1991-01-01 and 1991-02-01"),
        (pd.Timestamp("1991-01-01 09:00"), "between 1991-01-01 and 1991-02-01"),
        ("2020", "run from 1990-01-01 to 1994-12-01"),
        ("soon", "run from"),
        (30, "run from"),
        (["1991-01"], "one date"),
        ("1990-01", "0 date.s. before"),
        ("1994-11", "2 from it on"),
    ],
)
def test_a_date_that_cannot_be_tested_is_refused(at, message):
    with pytest.raises(InputError, match=message):
        PANEL.cp.scan(DESIGN, at=at)


def test_a_step_dummy_is_pointed_to_at():
    design = pd.DataFrame({"Intercept": 1, "law": MONTHS >= "1992-07"}, MONTHS)
    with pytest.raises(InputError, match="at='1992-07-01'"):
        PANEL.cp.scan(design, "law")
    assert "at=" in PANEL.cp.scan(design, draws=9).cp.summary()


def test_the_summary_gives_the_floor_of_the_p_value_near_an_end():
    assert "about 0.25" in PANEL.cp.scan(at=MONTHS[57], draws=19).cp.summary()


def test_the_flag(tmp_path):
    PANEL.to_pandas().to_csv(tmp_path / "panel.csv")
    arguments = ["scan", str(tmp_path / "panel.csv"), "--at", "1992-07", "--draws", "19"]
    assert "before 1992-07-01" in " ".join(CliRunner().invoke(main, arguments).output.split())


@pytest.mark.parametrize("null", ["wild", "gaussian", "asymptotic"])
def test_shifts_are_those_of_welchs_t_test(null):
    y = draw(size=1)[0]
    result = label(y).cp.scan(None, "Intercept", at=label(y).time[7], null=null, draws=9)
    np.testing.assert_allclose(result.shift_estimate, y[7:].mean(axis=0) - y[:7].mean(axis=0))
    welch = stats.ttest_ind(y[7:], y[:7], equal_var=False)
    np.testing.assert_allclose(result.shift_estimate / result.shift_error, welch.statistic)
    np.testing.assert_allclose(result.shift_pvalue, welch.pvalue)


def test_shifts_with_a_fixed_regressor_are_least_squares():
    y, x = draw()
    panel, design = label(y, x)
    result = panel.cp.scan(design, at=panel.time[25], fixed="size", draws=0)
    wide = np.hstack([x, x[:, :2] * (np.arange(60) >= 25)[:, None]])
    fitted, squares = np.linalg.lstsq(wide, y)[:2]
    variances = np.outer(np.diag(np.linalg.inv(wide.T @ wide))[3:], squares / 55)
    np.testing.assert_allclose(result.shift_estimate, fitted[3:])
    np.testing.assert_allclose(result.shift_error, np.sqrt(variances))


@pytest.mark.filterwarnings("ignore::xcp.errors.AssumptionWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"robust": True},
        {"balance": True, "block": 3},
        {"ridge": 1, "block": "auto"},
        {"sparse": True},
        {"missing": "keep"},
        {"missing": "keep", "sparse": True, "robust": True},
        {"missing": "drop_dates"},
        {"missing": "drop_assets"},
    ],
)
def test_every_option_gives_each_assets_shift_in_memory_and_lazily(options):
    y, x = draw(n=120)
    y = with_break(y, x, 50, shift=3.0)
    if "missing" in options:
        y[[3, 70], 2] = np.nan
    panel, design = label(y, x)
    options = {"at": panel.time[50], "draws": 19, "rng": 0} | options
    result = panel.cp.scan(design, "market", **options)
    scores = (result.shift_estimate - 3) / result.shift_error
    assert scores.count() == 8 - (options.get("missing") == "drop_assets")
    assert abs(scores).max() < 3.5
    assert 0.1 < result.shift_error.min() < result.shift_error.max() < 0.3
    lazy = panel.chunk(asset=3).cp.scan(design, "market", **options)
    xr.testing.assert_allclose(lazy.shift_error.compute(), result.shift_error)


def test_an_asset_with_no_date_on_one_side_has_no_shift():
    y = draw(size=1)[0]
    y[:30, 0] = np.nan
    result = label(y).cp.scan(at=label(y).time[20], missing="keep", draws=19)
    assert result.shift_estimate.isnull().values.tolist() == [[True] + [False] * 7]
