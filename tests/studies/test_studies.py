import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

from tests.studies import literal
from xcp import studies
from xcp.cli.study import study
from xcp.errors import InputError, StoreError
from xcp.studies import monte_carlo, published
from xcp.studies.comparison import three_tests
from xcp.studies.size import null_panel

SMALL = {"designs": "structured", "n": 70, "eps": 0.1, "panels": 12, "draws": 39}


@pytest.fixture(scope="module")
def sizes():
    return studies.size_study(**SMALL, ratios=[0.1, 0.2], errors=["normal", "t"])


@pytest.mark.parametrize("kind", ["sc", "disc", "mc"])
def test_the_size_study_decides_each_panel_as_scan_does(sizes, kind):
    cell = sizes.sel(ratio=0.2, errors="t", kind=kind).squeeze()
    panels = [null_panel(0, "structured", 70, 14, "t", number) for number in range(12)]
    scans = xr.DataArray(panels, dims=("panel", "time", "asset")).cp.scan(
        monte_carlo.design_of(0, "structured", 70),
        [0, 1, 0],
        kind,
        null="asymptotic",
        draws=39,
        asset_dim="asset",
        rng=monte_carlo.seed_for(0, "limit", "structured", 70, 0.1),
    )
    np.testing.assert_allclose(cell.statistic, scans.search_statistic, atol=1e-3)
    np.testing.assert_allclose(cell.null_statistic, scans.null_statistic[0], atol=1e-3)
    assert cell.rejection_rate == (scans.pvalue <= 0.05).mean()


def test_a_cell_does_not_depend_on_the_others_or_on_the_batches(sizes, monkeypatch):
    monkeypatch.setattr(monte_carlo, "PANELS_PER_JOB", 5)
    monkeypatch.setattr(monte_carlo, "DRAWS_PER_JOB", 25)
    alone = studies.size_study(**SMALL, ratios=0.2, errors="t")
    xr.testing.assert_equal(alone, sizes.sel(ratio=[0.2], errors=["t"]))


def test_the_papers_table_is_laid_out_as_printed():
    table = published.sizes().sel(kind="mc", errors="t")
    assert table.sel(design="structured", eps=0.05, n=200, ratio=0.2) == 0.139
    assert table.sel(design="unstructured", eps=0.1, n=400, ratio=0.3) == 0.047


def test_the_signal_of_a_power_curve_has_the_drift_that_labels_it():
    cell = {"designs": "unstructured", "changes": "epidemic", "n": 40, "ratios": 0.2, "eps": 0.1}
    result = studies.power_study(**cell, drifts=[0, 30], panels=30, draws=99).squeeze()
    design, coefficients = monte_carlo.design_of(0, "unstructured", 40), np.zeros((3, 3, 8))
    coefficients[1, 1] = np.sqrt(result.signal[1].item())
    model = design, [0, 1, 0], coefficients, [10, 30], np.eye(8)
    largest = max(literal.drift(*model, triple) for triple in literal.triples("mc", 40, 4))
    assert largest * np.sqrt(40 * 0.8 / 0.4) == pytest.approx(30, rel=1e-3)
    assert result.power.sel(drift=0).max() < 0.3
    assert result.power.sel(drift=30, kind="mc") > 0.7


def test_the_comparison_runs_the_public_tests():
    panel = xr.DataArray(np.random.default_rng(0).normal(size=(40, 8)), dims=("time", "asset"))
    public = (
        panel.cp.scan(kind="sc", draws=0),
        studies.u_statistic_test(panel, draws=0),
        studies.max_norm_test(panel, draws=0),
    )
    expected = [result.statistic.item() for result in public]
    np.testing.assert_allclose(three_tests(40, 8)(panel.values), expected, atol=1e-4)


def test_the_comparison_is_size_adjusted():
    cell = {"covariances": "exponential", "shifts": "sparse", "n": 40, "ratios": 0.2}
    power = studies.rivals_study(**cell, drifts=[0, 60], panels=300, draws=399).power
    np.testing.assert_allclose(power.sel(drift=0), 0.05, atol=0.045)
    assert power.sel(drift=60).min() > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"designs": ["mean"]}, "designs='mean'"),
        ({"n": [70, 70]}, "each of them once"),
        ({"n": []}, "one or more"),
        ({"ratios": 0.99}, "p = 69"),
        ({"eps": 0.01}, "eps=0.01"),
        ({"draws": 5}, "draws=5"),
        ({"seed": None}, "seed=None"),
    ],
)
def test_bad_settings_are_refused_before_a_store_is_made(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        studies.size_study(tmp_path / "size.zarr", **SMALL | options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("size", "--design structured --errors t --eps 0.1"),
        ("power", "--design structured --change single --eps 0.1 --drift 1 --drift 5"),
        ("rivals", "--covariance identity --shift dense --drift 3"),
    ],
)
def test_each_command_prints_plots_and_repeats(tmp_path, command, options):
    def invoke(*more):
        words = f"{options} --n 40 --ratio 0.2 --panels 3 --draws 19".split()
        return CliRunner().invoke(study, [command, str(tmp_path / "s.zarr"), *words, *more])

    plot = tmp_path / "figure.png"
    first = invoke("--plot", str(plot))
    assert first.exit_code == 0, first.exception
    assert "5%" in first.output
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert invoke().output == first.output
    assert isinstance(invoke("--seed", "1").exception, StoreError)
    assert "exists" in str(invoke("--plot", str(plot)).exception)
