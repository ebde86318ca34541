import numpy as np
import pytest
import xarray as xr
from statsmodels.stats.diagnostic import acorr_ljungbox

from xcp.errors import InputError


@pytest.fixture
def panel():
    values = 3 + np.random.default_rng(0).standard_normal((90, 3))
    values[1:, 0] += 0.6 * values[:-1, 0]
    return xr.DataArray(values, {"time": np.arange(90), "asset": ["a", "b", "c"]})


@pytest.mark.parametrize("lags", [1, 12, 89])
@pytest.mark.parametrize(("tested", "power"), [("levels", 1), ("squares", 2)])
def test_it_equals_statsmodels(panel, lags, tested, power):
    result = panel.cp.ljung_box(lags).sel(tested=tested)
    for asset in "abc":
        expected = acorr_ljungbox(panel.sel(asset=asset).values ** power, [lags]).iloc[0]
        assert result.statistic.sel(asset=asset) == pytest.approx(expected.lb_stat)
        assert result.pvalue.sel(asset=asset) == pytest.approx(expected.lb_pvalue)


def test_lazy_input_in_any_layout_stays_lazy(panel, nothing_computed):
    with nothing_computed():
        turned = panel.T.rename(time="day").chunk(day=20, asset=2)
        lazy = turned.cp.ljung_box(asset_dim="asset")
    assert lazy.pvalue.chunks is not None
    xr.testing.assert_allclose(lazy.compute(), panel.cp.ljung_box())


def test_small_integers_do_not_overflow_when_squared(panel):
    counts = (10 * panel).astype(np.int8)
    expected = counts.astype(float).cp.ljung_box()
    xr.testing.assert_allclose(counts.cp.ljung_box(), expected)


def test_a_constant_asset_has_no_pvalue(panel):
    panel[:, 1] = 0.1
    pvalue = panel.cp.ljung_box().pvalue
    assert pvalue.isnull().all("tested").values.tolist() == [False, True, False]


def test_a_gap_is_named_or_skipped(panel):
    panel[7, 2] = np.inf
    with pytest.raises(InputError, match=r"'c'.* 7"):
        panel.cp.ljung_box()
    skipped = panel.cp.ljung_box(missing="skip")
    xr.testing.assert_allclose(skipped.isel(asset=0), panel[:, 0].cp.ljung_box())
    closed = panel[:, 2].drop_isel(time=7).cp.ljung_box()
    xr.testing.assert_allclose(skipped.isel(asset=2), closed)


@pytest.mark.parametrize("lags", [0, 90, 1.5, True])
def test_bad_lags_are_refused(panel, lags):
    with pytest.raises(InputError, match="lags"):
        panel.cp.ljung_box(lags)


def test_an_unclear_time_dimension_is_not_guessed(panel):
    with pytest.raises(InputError, match="asset_dim"):
        panel.rename(time="day").cp.ljung_box()
