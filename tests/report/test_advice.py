"""A verdict that is withheld, and the call that is offered in its place."""

import shlex

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy.signal import lfilter

import xcp
from xcp.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::xcp.AssumptionWarning")

TIME = pd.date_range("2000-01", periods=240, freq="MS")
ROWS = np.arange(240)[:, None]
NOISE = np.random.default_rng(0).normal(size=(240, 6))
WORLDS = {
    "robust=True": lfilter([1], [1, -0.6], NOISE, axis=0),
    "diff(": NOISE.cumsum(axis=0),
    "trend": NOISE + ROWS / 40,
    "season(12)": NOISE + 2 * np.cos(2 * np.pi * ROWS / 6),
}
DESIGN = pd.DataFrame({"Intercept": 1.0, "Mkt-RF": np.random.default_rng(1).normal(size=240)}, TIME)


def labelled(values):
    return xr.DataArray(values, {"time": TIME, "asset": list("abcdef")})


def words(result):
    return " ".join(result.cp.summary().split())


def offered(summary):
    return next(line.strip() for line in summary.splitlines() if line.startswith("    xcp"))


@pytest.mark.parametrize("remedy", WORLDS)
@pytest.mark.parametrize("design", [None, DESIGN], ids=["mean", "design"])
def test_the_call_that_is_offered_runs_and_gives_a_verdict(remedy, design):
    panel = labelled(WORLDS[remedy])
    result = panel.cp.scan(design, "Intercept", "sc", draws=99, null="gaussian", rng=0)
    call = offered(result.cp.summary())
    assert remedy in call
    again = eval(call, {"xcp": xcp, "panel": panel, "design": design})
    assert (again.withheld.item(), again.kind, again.contrast.item()) == (False, "sc", "Intercept")
    assert "robust=True chose" in words(again)


@pytest.mark.parametrize("analysis", [xcp.scan, xcp.locate])
def test_no_view_gives_a_finding(analysis):
    with pytest.warns(xcp.AssumptionWarning, match="levels"):
        result = analysis(labelled(WORLDS["diff("]), draws=99, rng=0)
    summary, table, figure = result.cp.summary(), result.cp.table(), result.cp.plot()
    assert summary.split("\n\n")[1].startswith("No finding can be drawn")
    assert not any(claim in summary for claim in ("is found", "Found", "changed", "0.01"))
    assert offered(summary) in table.advice.item()
    assert "changed" not in table.to_csv()
    assert table.get("position", pd.Series([None])).isna().all()
    assert figure.get_suptitle().startswith("No finding can be drawn")
    assert all(len(axes.lines) == 1 for axes in figure.axes)
    _, given = plt.subplots()
    result.cp.plot(ax=given)
    assert given.texts[0].get_text().startswith("No finding can be drawn")


def test_other_places_keep_their_findings():
    cube = xr.concat([labelled(WORLDS["diff("]), labelled(NOISE + 2 * (ROWS >= 90))], "region")
    scanned = cube.cp.scan(kind="sc", asset_dim="asset", draws=99, rng=0)
    assert scanned.cp.table().finding.tolist() == ["withheld", "changed"]
    assert "in 1 of 2 places" in words(scanned)
    assert "found in 1 of 1 other" in words(scanned)
    assert "doubt them too" in words(scanned)
    table = cube.cp.locate(asset_dim="asset", draws=99, rng=0).cp.table()
    assert table.position.fillna(-1).tolist() == [-1, 90]


def test_a_rare_withheld_place_follows_the_findings_and_casts_no_doubt():
    cells = np.tile(NOISE[:, :1] + 2 * (ROWS >= 90), 12)
    cells[:, 0] = WORLDS["diff("][:, 0]
    cells = xr.DataArray(cells, dims=("time", "cell"))
    text = words(cells.cp.scan(kind="sc", asset_dim=[], draws=99, rng=0))
    assert text.index("found in 11 of 11 tests") < text.index("in 1 of 12 places")
    assert "doubt" not in text


def test_the_command_line_is_offered_a_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labelled(WORLDS["season(12)"]).to_pandas().to_csv("my panel.csv")
    first = ["locate", "my panel.csv", "--block=2", "--seed", "0", "--csv", "breaks.csv"]
    command = offered(CliRunner().invoke(main, first).stdout)
    assert "--block" not in command
    assert "No break is found" in CliRunner().invoke(main, shlex.split(command)[1:]).stdout


def test_an_older_result_keeps_its_finding_and_is_pointed_to_robust():
    result = labelled(WORLDS["robust=True"]).cp.scan(kind="sc", draws=99, rng=0)
    text = words(result.drop_vars(["withheld", "levels", "missing_trend", "missing_season"]))
    assert "A change is found" in text
    assert "Use robust=True." in text


def test_notes_on_few_blocks_and_on_a_missing_intercept():
    quick = {"kind": "sc", "draws": 199, "rng": 0}
    assert "about 0.0078" in words(labelled(NOISE).cp.scan(block=30, **quick))
    plain = words(labelled(NOISE).cp.scan(DESIGN[["Mkt-RF"]], block=4, **quick))
    assert "smallest p-value" not in plain
    assert "intercept" not in plain
    assert "no intercept" in words(labelled(NOISE + 1).cp.scan(DESIGN[["Mkt-RF"]], **quick))
