import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xcp.errors import InputError

arch = pytest.importorskip("arch")


@pytest.fixture(scope="module")
def shocks():
    return np.random.default_rng(0).standard_t(7, (500, 3)) / np.sqrt(7 / 5)


@pytest.fixture(scope="module")
def returns(shocks):
    values, variance, error, last = np.empty_like(shocks), 16.0, 0.0, 0.0
    for t, shock in enumerate(shocks):
        variance = 0.8 + 0.2 * error**2 + 0.75 * variance
        error = np.sqrt(variance) * shock
        values[t] = last = 1 + 0.4 * last + error
    dates = pd.date_range("1980-01-01", periods=len(values), freq="MS")
    return xr.DataArray(values, {"time": dates, "asset": ["oil", "gas", "tin"]}, name="returns")


@pytest.fixture(scope="module")
def filtered(returns):
    return returns.cp.garch_filter()


def test_it_recovers_the_shocks_on_every_date(returns, filtered, shocks):
    assert filtered.chunks is None
    xr.testing.assert_identical(filtered.coords.to_dataset(), returns.coords.to_dataset())
    assert np.sqrt(np.mean((filtered.values - shocks) ** 2)) < 0.15


def test_it_equals_arch_on_the_series_led_by_its_mean(returns, filtered):
    series = returns.values[:, 0]
    model = arch.arch_model(np.r_[series.mean(), series], mean="AR", lags=1, dist="t")
    np.testing.assert_allclose(filtered[:, 0], model.fit(disp="off").std_resid[1:], atol=2e-3)


def test_percent_and_decimal_returns_agree(returns, filtered):
    np.testing.assert_allclose((returns / 100).cp.garch_filter(), filtered, atol=1e-9)


def test_lazy_input_in_any_layout_stays_lazy(returns, filtered, nothing_computed):
    names = {"time": "month", "asset": "fund"}
    with nothing_computed():
        lazy = returns.T.rename(names).chunk(month=64, fund=2).cp.garch_filter()
    assert lazy.chunks is not None
    xr.testing.assert_identical(lazy.compute(), filtered.T.rename(names))


def test_one_series_is_one_asset(returns, filtered):
    xr.testing.assert_identical(returns[:, 1].cp.garch_filter(), filtered[:, 1])


def test_a_constant_asset_is_named(returns):
    with pytest.raises(InputError, match=r"'oil'.*constant"):
        returns.where(returns.asset != "oil", 2.0).cp.garch_filter()


def test_a_fit_that_never_converges_is_named(returns, monkeypatch):
    model = arch.univariate.base.ARCHModel
    fit = model.fit
    monkeypatch.setattr(
        model, "fit", lambda self, **options: fit(self, **options | {"options": {"maxiter": 1}})
    )
    with pytest.raises(InputError, match=r"'gas'.*did not converge"):
        returns[:, [1]].cp.garch_filter()


def test_a_gap_is_named_or_left_for_the_scan_to_drop(returns, filtered):
    gappy = returns.copy()
    gappy[2, 0] = np.nan
    with pytest.raises(InputError, match=r"'oil'.*1980-03-01.*missing="):
        gappy.cp.garch_filter()
    gappy[20:, 1] = np.nan
    skipped = gappy.cp.garch_filter(missing="skip")
    assert skipped.isnull().sum("time").values.tolist() == [1, 500, 0]
    xr.testing.assert_equal(skipped[:, 2], filtered[:, 2])
    closed = gappy[:, 0].dropna("time").cp.garch_filter()
    xr.testing.assert_equal(skipped[:, 0].dropna("time"), closed)


def test_a_panel_that_runs_newest_first_is_filtered_forwards_and_keeps_its_order(returns, filtered):
    xr.testing.assert_identical(returns[::-1, 0].cp.garch_filter(), filtered[::-1, 0])


def test_a_short_panel_is_refused(returns):
    with pytest.raises(InputError, match="has 10"):
        returns[:10].cp.garch_filter()
