"""The summary, the plot and the command."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import xcp
from tests.core.dating.panels import make, positions
from xcp.cli import main

NAMES = ["$x^$", "_x", "[red]", "<b>x</b>", "calm", "still"]


@pytest.fixture(scope="module")
def panel():
    _, panel = make(size=1)
    panel[50:, :4] += np.array([9, 8, 7, 3])
    return panel.assign_coords(time=pd.date_range("2000-01", periods=120, freq="MS"), asset=NAMES)


def test_the_summary_gives_dates_and_movers_as_text(panel):
    summary = panel.cp.locate(rng=0).cp.summary()
    words = " ".join(summary.split())
    assert "Found 1 break" in words
    assert "50 2004-02-01 2004-03-01 2004-03-01 to 2004-03-01 4 " in words
    assert all(name in words for name in NAMES[:3])
    assert "take the dates as given" in words
    html = panel[:, 3:].cp.locate(rng=0).cp.summary()._repr_html_()
    assert "&lt;b&gt;x&lt;/b&gt;" in html


def test_the_summary_of_one_selected_break(panel):
    assert "2004-03-01" in panel.cp.locate(rng=0).isel(breakpoint=0).cp.summary()


def test_the_plot_draws_the_movers_levels_and_keeps_their_names(panel):
    result = panel.cp.locate(rng=0)
    figure = result.cp.plot(movers=4)
    figure.canvas.draw()
    assert {text.get_text() for text in figure.legends[0].get_texts()} >= set(NAMES[:4])
    drawn = [line.get_ydata()[:2] for line in figure.axes[0].lines if line.get_color() == "C3"]
    np.testing.assert_allclose(drawn[0], result.coefficient.sel(asset=NAMES[3])[:, 0])
    plt.close(figure)


def test_no_break_is_said_and_plotted(panel):
    result = panel[:, 4:].cp.locate(rng=0)
    assert "No break is found" in result.cp.summary()
    figure, axes = plt.subplots()
    assert result.cp.plot(ax=axes) is figure
    assert len(axes.lines) == 2
    plt.close(figure)


def test_the_command_prints_and_writes_what_show_reads_back(panel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    panel.to_pandas().to_csv("panel.csv")
    written = ["-o", "breaks.zarr", "--csv", "breaks.csv", "--plot", "breaks.png"]
    run = CliRunner().invoke(main, ["locate", "panel.csv", "--seed", "0", *written])
    assert run.exit_code == 0, run.output
    assert positions(xcp.open_result("breaks.zarr")) == [50]
    assert pd.read_csv("breaks.csv").first_after.tolist() == ["2004-03-01"]
    assert run.stdout in CliRunner().invoke(main, ["show", "breaks.zarr"]).stdout
    refused = CliRunner().invoke(main, ["locate", "panel.csv", "--n-breaks", "40"])
    assert (refused.exit_code, "n_breaks=40 is too many" in refused.output) == (1, True)


def test_a_selection_is_summarised_and_is_plotted_or_refused():
    x, panel = make()
    result = panel.cp.locate(x, n_breaks=1, rng=0)
    for selected, lost in (result.isel(regressor=1), "regressor"), (result.head(time=9), "date"):
        assert "1 break in any coefficient" in selected.cp.summary()
        with pytest.raises(ValueError, match=f"needs every {lost}"):
            selected.cp.plot()


def test_one_panel_along_a_broadcast_dimension_is_plotted(panel):
    result = panel.expand_dims(level=[850]).cp.locate(asset_dim="asset", rng=0)
    assert result.cp.plot().get_suptitle().startswith("1 break")


@pytest.mark.parametrize("name", ["regime", "breakpoint"])
def test_a_coordinate_with_a_name_that_the_result_needs_is_left_behind(panel, name):
    assert positions(panel.assign_coords({name: "x"}).cp.locate(rng=0)) == [50]
