import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import xcp
from tests.panels import draw, label, with_break
from xcp.cli import main

Y, X = draw(90, 6)
PANEL, DESIGN = label(with_break(Y, X, 45), X)
RATE = np.linspace(0, 30, 90) ** 2


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PANEL.to_pandas().add(RATE, axis="index").to_csv("panel.csv")
    DESIGN.to_pandas().drop(columns="Intercept").assign(RF=RATE).to_csv("design.csv")


def scanned(*arguments, files=("panel.csv", "design.csv")):
    outcome = run(
        "scan",
        *files,
        "--subtract",
        "RF",
        "--seed",
        1,
        "--draws",
        19,
        "-o",
        "r.zarr",
        "--overwrite",
        *arguments,
    )
    assert outcome.exit_code == 0, outcome.output
    assert outcome.stderr == ""
    return xcp.open_result("r.zarr")


def test_the_french_files_as_they_are(data_dir):
    files = [
        data_dir / "french" / name
        for name in ("100_Portfolios_10x10.csv", "F-F_Research_Data_Factors.csv")
    ]
    result = scanned("--start", "1978-07", "--end", "199906", "--draws", 1999, files=files)
    assert result.contrast.values.tolist() == ["Intercept", "Mkt-RF", "SMB", "HML"]
    assert result.pvalue.sel(contrast="HML") <= 0.002
    assert result.statistic.sel(contrast="HML") == pytest.approx(6.26861888, abs=1e-7)


@pytest.mark.parametrize(
    ("arguments", "panel", "design", "options"),
    [
        ("", PANEL, DESIGN, {}),
        ("--start 1991 --end 1996", PANEL[12:84], DESIGN, {}),
        ("--regressors size --no-intercept", PANEL, DESIGN[:, 2:], {}),
        ("--regressors Intercept", PANEL, DESIGN[:, :1], {}),
        ("--theta size,market", PANEL, DESIGN, {"theta": ["size", "market"]}),
        (
            "--theta size=1,market=-1 --theta 1,0,2",
            PANEL,
            DESIGN,
            {"theta": [[0, -1, 1], [1, 0, 2]]},
        ),
        (
            "--kind sc --eps 1/3 --step 2 --null gaussian",
            PANEL,
            DESIGN,
            {"kind": "sc", "eps": 1 / 3, "step": 2, "null": "gaussian"},
        ),
        ("--balance --block 3 --ridge 2", PANEL, DESIGN, {"balance": True, "block": 3, "ridge": 2}),
    ],
)
def test_flags_mean_what_the_keywords_do(arguments, panel, design, options):
    result, expected = (
        scanned(*arguments.split()),
        panel.cp.scan(design, draws=19, rng=1, **options),
    )
    np.testing.assert_allclose(result.profile, expected.profile, atol=1e-8)
    np.testing.assert_array_equal(result.pvalue, expected.pvalue)


def test_the_garch_flag_filters_first():
    expected = PANEL.cp.garch_filter().cp.scan(DESIGN, draws=0)
    np.testing.assert_allclose(scanned("--garch").statistic, expected.statistic, atol=0.02)


def test_the_garch_flag_leaves_gaps_for_the_scan_to_drop():
    pd.read_csv("panel.csv").assign(late=[np.nan, *RATE[1:] ** 0.5 + X[1:, 2]]).to_csv(
        "panel.csv", index=False
    )
    assert scanned("--garch", "--missing", "drop_assets").n_assets == 6


def test_month_ends_match_month_starts_on_request():
    expected = scanned()
    panel = pd.read_csv("panel.csv", index_col=0, parse_dates=True)
    panel.set_axis(panel.index + pd.offsets.MonthEnd(0)).to_csv("panel.csv")
    assert "--match-by month" in run("scan", "panel.csv", "design.csv").stderr
    result = scanned("--match-by", "month")
    np.testing.assert_allclose(result.profile, expected.profile)
    assert result.peak_split.dt.is_month_end.all()


def test_a_converted_store_scans_as_its_file_does():
    assert run("convert", "panel.csv", "panel.zarr").exit_code == 0
    assert scanned(files=("panel.zarr", "design.csv")).profile.equals(scanned().profile)


def test_outputs_are_written_and_shown_again(tmp_path):
    pd.read_csv("design.csv").rename(columns={"size": "=1+1", "market": "[red]"}).to_csv(
        "design.csv", index=False
    )
    result = scanned("--plot", "plot.png", "--csv", "table.csv")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    table = pd.read_csv("table.csv")
    assert table.contrast.tolist() == ["Intercept", "[red]", "'=1+1"]
    np.testing.assert_allclose(table.statistic, result.statistic)
    assert run("show", "r.zarr").stdout == result.cp.summary() + "\n"
    assert "[red]" in result.cp.summary()
    recorded = json.loads(run("show", "r.zarr", "--settings").stdout)
    assert (recorded["settings"]["rng"], recorded["input"]["design_source"]) == (1, "design.csv")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.csv", "absent.csv"),
        ("panel.csv --subtract RF", "need a DESIGN"),
        ("panel.csv design.csv --subtract rf", "'market', 'size', 'RF'"),
        ("panel.csv design.csv --regressors value", "'value'"),
        ("panel.csv design.csv --theta value", "'Intercept', 'market', 'size', 'RF'"),
        ("panel.csv design.csv --theta 0,0,0,0", "zero"),
        ("panel.csv design.csv --start 2050", "selects no dates"),
        ("panel.csv design.csv --start soon", "Cannot read --start 'soon'"),
        ("panel.csv design.csv --start 01/02/1991", "Cannot read --start"),
        ("panel.csv design.csv --end 1990-05", "minimum"),
        ("panel.csv --eps x", "--eps"),
        ("panel.csv --block x", "block='x'"),
        ("panel.csv --plot plot.txt", ".png"),
        ("panel.csv --csv design.csv", "exists"),
        ("panel.csv --csv panel.csv --overwrite", "named twice"),
        ("panel.csv --workers 1 --scheduler 127.0.0.1:1", "leave out"),
        ("panel.csv --memory-limit lots", "--memory-limit"),
    ],
)
def test_a_mistake_gets_a_message_and_no_traceback(arguments, message):
    outcome = run("scan", *arguments.split())
    assert outcome.exit_code != 0
    assert message in outcome.stderr


def test_undated_files_of_unequal_length_are_not_matched():
    pd.DataFrame(Y[:80]).add_prefix("a").to_csv("panel.csv", index=False)
    pd.DataFrame(X[:, 1:]).add_prefix("f").to_csv("design.csv", index=False)
    assert "80 rows and the design 90" in run("scan", "panel.csv", "design.csv").stderr


def test_the_demo_runs_and_is_silent_in_a_pipe():
    done = subprocess.run(
        [sys.executable, "-m", "xcp", "demo"], capture_output=True, text=True, check=True
    )
    assert "A change is found" in done.stdout
    assert done.stderr == ""


def test_importing_xcp_loads_nothing_heavy():
    code = "import xarray, sys; old = set(sys.modules); import xcp; print(*set(sys.modules) - old)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert {name.split(".")[0] for name in done.stdout.split()} == {"xcp"}


def test_a_gap_in_the_rate_is_blamed_on_the_design():
    design = pd.read_csv("design.csv", index_col=0)
    design.loc[design.index[7], "RF"] = np.nan
    design.to_csv("design.csv")
    outcome = run("scan", "panel.csv", "design.csv", "--subtract", "RF")
    assert f"'RF', which the design lacks on 1 date(s): {design.index[7]}" in outcome.stderr
    assert scanned("--missing", "drop_dates").n_dates == 89


def test_a_model_calendar_matches_by_month():
    expected = scanned()
    panel = xcp.read_panel("panel.csv").convert_calendar("noleap")
    panel.to_dataset(name="v").to_netcdf("panel.nc")
    result = scanned("--match-by", "month", files=("panel.nc", "design.csv"))
    np.testing.assert_array_equal(result.statistic, expected.statistic)


def test_a_plot_cannot_go_to_a_url():
    outcome = run("scan", "panel.csv", "--plot", "memory://a.png")
    assert "is a URL" in outcome.stderr
