import io
import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xcp
from tests.panels import draw, label, with_break

Y, X = draw(120, 10)
AWKWARD = ["<b>x</b>", "$x^$", "[red]\x1b[2J"]


@pytest.fixture(scope="module")
def found():
    panel, design = label(with_break(Y, X, 60, shift=1.5), X)
    return panel.cp.scan(design, draws=199, rng=0)


def words(result):
    return " ".join(result.cp.summary().split())


def test_a_finding_is_stated_with_its_assumptions(found):
    text = words(found)
    for phrase in (
        "change is found in market,",
        "10 assets over 120 dates",
        "independent dates",
        "not a break date",
    ):
        assert phrase in text
    assert "Warnings" not in text


def test_no_peak_is_shown_where_the_test_does_not_reject(found):
    quiet = found.sel(contrast=["Intercept", "size"])
    assert "No evidence" in words(quiet)
    assert "peak" not in words(quiet)
    assert "No evidence" in words(found.sel(contrast="size", drop=True))
    assert "no finding" in words(label(Y).cp.scan(draws=0))


def test_the_plot_shows_each_profile_against_its_critical_value(found):
    for axes, contrast in zip(found.cp.plot().axes, found.contrast.values, strict=True):
        test, (profile, limit) = found.sel(contrast=contrast), axes.lines
        np.testing.assert_array_equal(profile.get_ydata(), test.profile.dropna("time"))
        assert limit.get_ydata()[0] == test.critical_value
        assert ("changed" in axes.get_title("left")) == (contrast == "market")


def test_the_plot_draws_on_given_axes(found):
    figure, axes = plt.subplots()
    assert found.sel(contrast="size").cp.plot(ax=axes) is figure
    with pytest.raises(xcp.InputError, match="needs 3"):
        found.cp.plot(ax=axes)


def test_users_text_stays_text():
    panel, design = label(Y, X)
    dates = [f"$d_{k}^$" for k in range(120)]
    result = panel.assign_coords(time=dates).cp.scan(
        design.assign_coords(regressor=AWKWARD, time=dates), draws=9
    )
    summary = result.cp.summary()
    assert "<b>x</b>" in summary
    assert "[red]\\x1b[2J" in summary
    assert "&lt;b&gt;x&lt;/b&gt;" in summary._repr_html_()
    assert "<b>" not in summary._repr_html_()
    figure = result.cp.plot()
    figure.savefig(io.BytesIO())  # would fail on $x^$ as maths
    assert figure.axes[1].get_title("left").startswith("$x^$")


@pytest.mark.parametrize(
    "dates",
    [
        np.arange(1871, 1991),
        [f"q{k}" for k in range(120)],
        xr.date_range("1990", periods=120, freq="MS"),
        xr.date_range("0001", periods=120, freq="MS", calendar="360_day", use_cftime=True),
    ],
    ids=["integer", "string", "datetime", "cftime"],
)
def test_a_reopened_result_draws_the_same_plot(dates, tmp_path):
    lazy = label(with_break(Y, X, 60, 0)).assign_coords(time=dates).chunk().cp.scan(draws=19, rng=0)
    lazy.cp.save(tmp_path / "result.zarr")
    images = [io.BytesIO(), io.BytesIO()]
    for result, image in zip(
        (lazy, xcp.open_result(tmp_path / "result.zarr")), images, strict=True
    ):
        result.cp.plot().savefig(image, format="raw", dpi=40)
    assert images[0].getvalue() == images[1].getvalue()


@pytest.mark.parametrize("engine", ["scipy", "netcdf4"])
@pytest.mark.parametrize("draws", [0, 9])
def test_netcdf_keeps_the_settings(engine, draws, tmp_path):
    result = label(Y).cp.scan(X, draws=draws, rng=2**100)
    result.to_netcdf(tmp_path / "result.nc", engine=engine)
    reopened = xr.load_dataset(tmp_path / "result.nc", engine=engine)
    assert reopened.attrs == result.attrs
    assert reopened.cp.summary() == result.cp.summary()


def test_the_recorded_settings_repeat_the_run():
    panel, design = label(Y, X)
    result = panel.cp.scan(design, {"size": 1, "market": -1}, eps=1 / 3, block=2, ridge=2, draws=9)
    assert panel.cp.scan(design, result.theta, **json.loads(result.attrs["settings"])).identical(
        result
    )
