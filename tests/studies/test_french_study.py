import numpy as np
import pandas as pd
import pytest

import xcp
from xcp.errors import InputError, StoreError
from xcp.studies import french_study, plot_study
from xcp.studies.tables import format_study

pytest.importorskip("arch")

PRIMARY = "1978-07/1999-06"
QUICK = {"windows": PRIMARY, "calibrations": ["asymptotic", "balanced"], "draws": 39}


def write(path, columns, seed, gap=None):
    months = pd.period_range("1977-01", "2000-12", freq="M").strftime("%Y%m").rename("Date")
    values = np.random.default_rng(seed).standard_t(8, (len(months), len(columns))).round(2)
    frame = pd.DataFrame(values, months, columns)
    if gap:
        frame.loc[gap] = -99.99
    frame.to_csv(path)
    return path


@pytest.fixture
def files(tmp_path):
    return (
        write(tmp_path / "portfolios.csv", ["A", "B", "C", "D"], 0, gap=("198001", "C")),
        write(tmp_path / "factors.csv", ["Mkt-RF", "SMB", "HML", "RF"], 1),
    )


def test_the_study_scans_the_filtered_excess_returns_of_complete_portfolios(files, tmp_path):
    result = french_study(*files, tmp_path / "s.zarr", **QUICK)
    returns, factors = (xcp.read_panel(f).sel(time=slice("1978-07", "1999-06")) for f in files)
    excess = returns.drop_sel(asset="C") - factors.sel(asset="RF", drop=True)
    design = xcp.add_intercept(factors.drop_sel(asset="RF").to_pandas())
    expected = excess.cp.garch_filter().cp.scan(design, draws=39, balance=True, rng=0)
    cell = result.sel(window=PRIMARY, kind="mc", calibration="balanced")
    for name in ("statistic", "pvalue", "pvalue_holm"):
        np.testing.assert_allclose(cell[name], expected[name])
    assert cell.paper.sel(contrast="SMB") == 0.018
    assert "252 months to 1999-06, 3 portfolios" in format_study(result)
    assert len(plot_study(result).axes) == 4

    write(files[0], ["A", "B", "C", "D"], seed=2)
    with pytest.raises(StoreError, match="data="):
        french_study(*files, tmp_path / "s.zarr", **QUICK)


def test_files_that_do_not_serve_are_named(files):
    with pytest.raises(InputError, match=r"portfolios.csv lack Mkt-RF.*first"):
        french_study(*reversed(files), **QUICK)
    with pytest.raises(InputError, match="174 months of the window 1986-07/2016-06"):
        french_study(*files, windows="1986-07/2016-06")


def test_daily_factors_are_refused(files, data_dir):
    with pytest.raises(InputError, match="each month"):
        french_study(files[0], data_dir / "french" / "F-F_Research_Data_Factors_daily_CSV.zip")
