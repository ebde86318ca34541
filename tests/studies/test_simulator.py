import numpy as np
import pytest
import xarray as xr
from scipy import stats

from xcp.errors import InputError
from xcp.studies.simulator import simulate


def errors_of(panel):
    regime = np.searchsorted(panel.breaks, panel.time, side="right")
    mean = np.einsum("tm,tmp->tp", panel.design, panel.coefficients.values[regime])
    return panel.returns.values - mean


def test_the_structured_design_is_the_papers():
    design = simulate(103, 2, rng=0).design
    j = np.arange(1, 104)
    expected = np.column_stack([j**0, j / 103 - 1 / 2, np.sin(2 * np.pi * j / 20)])
    np.testing.assert_allclose(design, expected * 103**0.5 / np.linalg.norm(expected, axis=0))


@pytest.mark.parametrize("design", ["structured", "unstructured", "mean"])
@pytest.mark.parametrize(
    ("breaks", "rows"), [("single", [25]), ("epidemic", [12, 38]), ([5, 6, 40], [5, 6, 40])]
)
def test_the_reported_truth_accounts_for_the_whole_change(design, breaks, rows):
    calm = simulate(51, 4, design=design, rng=1)
    broken = simulate(51, 4, design=design, breaks=breaks, signal=9, rng=1)
    assert broken.breaks.values.tolist() == rows
    np.testing.assert_allclose(errors_of(broken), errors_of(calm), atol=1e-12)
    np.testing.assert_allclose((broken.design**2).sum("time"), 51)
    moves = (broken.coefficients.diff("regime") != 0).all(["regime", "asset"])
    assert moves.regressor[moves].values.tolist() == [broken.theta]


def test_the_signal_is_a_variance_when_dense_and_a_fifth_of_the_height_when_sparse():
    def shift(**options):
        panel = simulate(20, 2000, design="mean", breaks="single", signal=0.3, rng=2, **options)
        return panel.coefficients.diff("regime").values.ravel()

    assert shift().var() == pytest.approx(0.3, rel=0.1)
    sparse = shift(shift="sparse")
    np.testing.assert_allclose(np.abs(sparse[sparse != 0]), [1.5] * 3)


@pytest.mark.parametrize(
    ("errors", "law"),
    [("normal", stats.norm()), ("t", stats.t(6)), ("poisson", stats.poisson(10))],
)
def test_errors_follow_the_standardised_law(errors, law):
    drawn = errors_of(simulate(1000, 100, errors=errors, rng=3)).ravel()
    for point in (-1.7, -0.5, 0.1, 1.1, 2.3):
        expected = law.cdf(law.mean() + point * law.std())
        assert np.mean(drawn <= point) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("covariance", "eigenvalue"),
    [
        ("identity", lambda j: j**0),
        ("polynomial", lambda j: 0.1 + (1 - (j - 1) / 5) ** 2),
        ("exponential", lambda j: np.exp(-3 * j / 5)),
    ],
)
def test_errors_have_the_reported_covariance_and_it_has_the_papers_spectrum(covariance, eigenvalue):
    panel = simulate(40_000, 5, covariance=covariance, rng=4)
    expected = eigenvalue(np.arange(5, 0, -1))
    np.testing.assert_allclose(np.linalg.eigvalsh(panel.covariance), expected / expected.mean())
    np.testing.assert_allclose(np.cov(errors_of(panel).T), panel.covariance, atol=0.04)


def test_a_seed_fixes_the_panel():
    xr.testing.assert_identical(simulate(rng=5), simulate(rng=5))
    assert not simulate(rng=5).equals(simulate(rng=6))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design": "trend"}, "design.*'trend'"),
        ({"errors": "cauchy"}, "errors.*'cauchy'"),
        ({"covariance": np.eye(2)}, "covariance"),
        ({"n": 14}, "n=14.*15"),
        ({"p": 2, "shift": "sparse"}, "p=2.*3"),
        ({"breaks": "double"}, "breaks.*'double'"),
        ({"breaks": [0.5]}, "breaks.*0.5"),
        ({"breaks": [50, 50]}, "breaks.*50, 50"),
        ({"breaks": [200]}, "breaks.*199.*200"),
        ({"signal": 1}, "no break"),
        ({"breaks": "single", "signal": -1}, "signal.*-1"),
        ({"rng": "seed"}, "rng"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        simulate(**options)
