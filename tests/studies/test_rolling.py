import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xcp.errors import InputError

DATES = pd.date_range("2000-01-01", periods=53, freq="MS")
ASSETS = ["plain", "$x$", "_x", r"$\bad{$", "<b>x</b>"]


@pytest.fixture
def design():
    values = np.column_stack([np.ones(53), np.random.default_rng(0).standard_normal(53)])
    return xr.DataArray(values, {"time": DATES, "factor": ["alpha", "$beta"]})


@pytest.fixture
def panel():
    values = np.random.default_rng(1).standard_normal((53, 5)) * [1, 1000, 100, 10, 1]
    return xr.DataArray(values, {"time": DATES, "asset": ASSETS})


def rolling(panel, design, window=12, **options):
    return panel.cp.rolling_coefficients(design, window, **options)


@pytest.mark.parametrize("window", [3, 12, 13, 27, 53])
def test_each_date_gets_least_squares_on_the_window_that_pandas_centres_there(
    panel, design, window
):
    expected = np.full((53, 2, 5), np.nan)
    for centre, rows in enumerate(pd.Series(range(53)).rolling(window, center=True)):
        if len(rows) == window:
            expected[centre] = np.linalg.lstsq(design.values[rows], panel.values[rows])[0]
    result = rolling(panel, design, window)
    assert result.dims == ("time", "regressor", "asset")
    np.testing.assert_allclose(result, expected, rtol=1e-7)


def test_a_trend_in_epoch_seconds_costs_no_accuracy():
    seconds = 1.7e9 + np.arange(5000.0)
    panel = xr.DataArray(2 + 0.5 * np.arange(5000.0), dims="time")
    slopes = rolling(panel, np.column_stack([np.ones(5000), seconds]), 20)[10:-10, 1]
    np.testing.assert_allclose(slopes, 0.5, rtol=1e-6)


def test_no_design_gives_the_rolling_mean(panel):
    expected = panel.rolling(time=6, center=True).mean()
    np.testing.assert_allclose(rolling(panel, None, 6).squeeze("regressor"), expected)


def test_lazy_input_in_any_layout_stays_lazy(panel, design, nothing_computed):
    turned = panel.T.rename(time="month").chunk(month=10, asset=2)
    with nothing_computed():
        lazy = rolling(turned, design.rename(time="month"))
    assert lazy.chunks is not None
    xr.testing.assert_allclose(lazy.compute().rename(month="time"), rolling(panel, design))


def test_the_design_is_matched_by_label(panel, design):
    expected = rolling(panel[5:], design[5:])
    xr.testing.assert_allclose(rolling(panel[5:], design.to_pandas()), expected)


def test_a_gap_blanks_only_the_windows_that_hold_it(panel, design):
    expected = rolling(panel, design, 5).copy()
    expected[18:23, :, 1] = np.nan
    panel[20, 1] = np.nan
    xr.testing.assert_allclose(rolling(panel, design, 5), expected)


@pytest.mark.parametrize("rows", [slice(24, 36), slice(24, None)])
def test_a_window_with_collinear_regressors_is_named(panel, design, rows):
    design[rows, 1] = 3.0
    with pytest.raises(InputError, match=r"collinear.*2002-01-01.*2002-12-01"):
        rolling(panel, design)


@pytest.mark.parametrize("window", [1, 54, 12.5, "1Y"])
def test_a_bad_window_is_refused(panel, design, window):
    with pytest.raises(InputError, match="window"):
        rolling(panel, design, window)


def test_the_plot_highlights_the_three_that_vary_most_with_their_names_as_text(panel, design):
    result = rolling(panel, design)
    result[25, :, 0] = 1e6  # one spike widens the range, but not the quantiles
    figure = result.cp.plot()
    figure.canvas.draw()
    for ax, regressor in zip(figure.axes, result.regressor.values, strict=True):
        assert ax.get_ylabel() == regressor
        assert [text.get_text() for text in ax.get_legend().get_texts()] == ASSETS[1:4]
        np.testing.assert_array_equal(
            ax.lines[0].get_ydata(), result.sel(regressor=regressor, asset="$x$")
        )


def test_a_selection_still_plots(panel, design):
    figure = rolling(panel, design).isel(regressor=1, asset=0).cp.plot()
    assert [len(ax.lines) for ax in figure.axes] == [1]


def test_any_other_array_is_refused_by_plot(panel):
    with pytest.raises(InputError, match="rolling_coefficients"):
        panel.cp.plot()
