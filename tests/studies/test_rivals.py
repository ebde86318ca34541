import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcp
from xcp.errors import InputError
from xcp.studies import max_norm_test, u_statistic_test

TESTS = pytest.mark.parametrize("test", [u_statistic_test, max_norm_test])


@pytest.fixture
def panel():
    values = 100 + np.random.default_rng(0).standard_normal((12, 4))
    return xr.DataArray(values, {"time": pd.date_range("2020", periods=12), "asset": list("abcd")})


def test_the_u_statistic_is_the_mean_over_quadruples_of_distinct_dates(panel):
    y, profile = panel.values, u_statistic_test(panel, eps=0.25, draws=0).profile
    assert profile.notnull().values.tolist() == [3 <= b <= 9 for b in range(12)]
    for b in range(3, 10):
        pairs = itertools.permutations(range(b), 2), itertools.permutations(range(b, 12), 2)
        terms = [(y[i] - y[k]) @ (y[j] - y[m]) for (i, j), (k, m) in itertools.product(*pairs)]
        variance = 2 / (b * (b - 1)) + 2 / ((12 - b) * (11 - b)) + 4 / (b * (12 - b))
        assert profile[b] == pytest.approx(np.mean(terms) / np.sqrt(variance))


def test_the_max_norm_is_the_largest_standardised_difference_of_means(panel):
    y, result = panel.values, max_norm_test(panel, eps=0.25, draws=0)
    expected = [
        np.abs(y[:b].mean(0) - y[b:].mean(0)).max() / np.sqrt(1 / b + 1 / (12 - b))
        for b in range(3, 10)
    ]
    np.testing.assert_allclose(result.profile[3:10], expected)
    assert result.statistic == pytest.approx(max(expected))
    assert result.peak_split == panel.time[3 + np.argmax(expected)]


@TESTS
def test_pvalues_are_uniform_with_no_change(test):
    panels = np.random.default_rng(1).standard_normal((150, 20, 3))
    result = test(xr.DataArray(panels, dims=("run", "time", "a")), draws=19, asset_dim="a", rng=0)
    assert float(result.pvalue.mean()) == pytest.approx(0.525, abs=0.08)


@TESTS
def test_lazy_input_in_any_layout_stays_lazy(test, nothing_computed):
    returns = xcp.simulate(40, 6, design="mean", breaks="single", rng=2).returns
    with nothing_computed():
        lazy = test(returns.T.chunk(time=15, asset=4), draws=19, rng=0)
    xr.testing.assert_allclose(lazy.compute(), test(returns, draws=19, rng=0))


@TESTS
def test_bad_input_is_named(test, panel):
    with pytest.raises(InputError, match="2 dates on each side"):
        test(panel, eps=0.1)
    with pytest.raises(InputError, match="DataArray"):
        test(panel.values)
    panel[4, 2] = np.nan
    with pytest.raises(InputError, match="'c' at 2020-01-05"):
        test(panel)
