import numpy as np
import pandas as pd
import pytest
import xarray as xr
from linearmodels.datasets import french as shipped

import xcp
from tests.panels import peak_rows


@pytest.fixture(scope="module")
def french(data_dir):
    portfolios = xcp.read_panel(data_dir / "french" / "100_Portfolios_10x10.csv")
    factors = xcp.read_panel(data_dir / "french" / "F-F_Research_Data_Factors.csv")
    return portfolios - factors.sel(asset="RF", drop=True), xcp.add_intercept(
        factors.drop_sel(asset="RF")
    )


@pytest.mark.parametrize("stored", [False, True], ids=["memory", "zarr"])
def test_every_expected_value(data_dir, french, stored, tmp_path):
    excess, design = french
    if stored:
        chunked = excess.drop_vars("asset").chunk(time=97, asset=33).to_dataset(name="returns")
        chunked.to_zarr(tmp_path / "panel.zarr", consolidated=False)
        excess = xr.open_zarr(tmp_path / "panel.zarr", consolidated=False).returns
    expected = pd.read_csv(data_dir / "french" / "expected.csv", dtype={"first": str, "last": str})
    assert len(expected) == 24
    for (first, last, kind), rows in expected.groupby(["first", "last", "kind"]):
        window = excess.sel(time=slice(*(f"{month[:4]}-{month[4:]}" for month in (first, last))))
        result = window.cp.scan(design, kind=kind, draws=0, missing="drop_assets").compute()
        for row in rows.itertuples():
            test = result.sel(contrast=row.contrast)
            assert (test.n_dates, test.n_assets) == (row.n, row.p)
            assert test.statistic.item() == pytest.approx(row.statistic, abs=1e-7)
            assert peak_rows(test) == (row.a, row.b, row.c)


def test_the_nile(data_dir):
    result = xcp.read_panel(data_dir / "other" / "Nile.csv").cp.scan(kind="sc", rng=0)
    assert result.statistic.item() == pytest.approx(7.969762, abs=1e-6)
    assert result.peak_split.item() == 1899
    assert result.pvalue.item() == 1 / 2000
    assert not result.serial_dependence, "the break alone must not pass for dependence"


def test_more_stocks_than_days_scan_with_a_ridge(data_dir):
    prices = xcp.read_panel(data_dir / "other" / "sp500_452_prices.csv")
    returns = np.log(prices).diff("time")[-250:]
    design = xcp.add_intercept(returns.mean("asset").rename("market"))
    with pytest.raises(xcp.InputError, match=r"p = 452.*248.*ridge"):
        returns.cp.scan(design)
    result = returns.cp.scan(design, ridge=1, draws=99, rng=0)
    assert result.n_assets == 452
    assert ((result.pvalue > 0) & np.isfinite(result.statistic)).all()


def test_example_data_is_what_linearmodels_loads():
    returns, design = xcp.example_data()
    table = shipped.load()
    np.testing.assert_allclose(returns.sel(asset="Enrgy"), 100 * (table.Enrgy - table.RF))
    np.testing.assert_allclose(design.sel(regressor="HML"), 100 * table.HML)
    np.testing.assert_array_equal(returns.time, table.dates)
