"""The French library's layout, on made-up numbers and on the files as published."""

import io
import zipfile

import numpy as np
import pytest

from tests.io.samples import assert_panel
from xcp.errors import InputError
from xcp.io.panel import list_tables, read_panel

LIBRARY_FILE = """This file was created using the 202510 CRSP database.
It contains value- and equal-weighted returns, for 2 portfolios – the bank’s own.

Missing data are indicated by -99.99 or -999.


  Average Value Weighted Returns -- Monthly
,Lo 30,Hi 30
192607,   1.44, -99.99
192608,   -999,   2.50


  Average Value Weighted Returns -- Annual
,Lo 30,Hi 30
  1927,  42.37,  63.00

Copyright 2025 Somebody"""
FIXED_WIDTH = LIBRARY_FILE.replace(",Lo 30,Hi 30", "        Lo 30  Hi 30").replace(",", "")
MONTHLY = (["1926-07-01", "1926-08-01"], ["Lo 30", "Hi 30"], [[1.44, np.nan], [np.nan, 2.5]])


@pytest.mark.parametrize("text", [LIBRARY_FILE, FIXED_WIDTH], ids=["csv", "fixed width"])
@pytest.mark.parametrize("preamble", [0, 3000])
@pytest.mark.parametrize("zipped", [False, True])
def test_stacked_tables(write, text, preamble, zipped):
    notes = "".join(f"Line {number}\n" for number in range(preamble))
    content = (notes + text).replace("\n", "\r\n").encode("cp1252")
    if zipped:
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr("2_Portfolios.CSV", content)
            archive.writestr("__MACOSX/._2_Portfolios.CSV", b"\0\5")
        content = buffer.getvalue()
    path = write(content)
    assert_panel(read_panel(path), *MONTHLY)
    assert_panel(read_panel(path, table="annual"), [1927], MONTHLY[1], [[42.37, 63]])
    assert list_tables(path).values.tolist() == [
        ["Average Value Weighted Returns -- Monthly", 2, 3],
        ["Average Value Weighted Returns -- Annual", 1, 3],
    ]


@pytest.mark.parametrize("table", [1, "1", "Average Value Weighted Returns -- Annual"])
def test_a_table_is_chosen_by_number_or_title(read, table):
    assert read(LIBRARY_FILE, table=table).time.values.tolist() == [1927]


def test_words_that_fit_two_tables_list_them(read):
    with pytest.raises(InputError, match=r"(?s)matches 2 .*0: .*Monthly.*1: .*Annual"):
        read(LIBRARY_FILE, table="value weighted")


def test_fixed_width_names_in_groups(read):
    panel = read(
        "  Average Value Weighted Returns -- Monthly\n"
        "            Small               Big\n"
        "         Low     2  High    Low     2   High\n"
        "192607  3.78 -0.41 -1.94   0.35  2.05   2.13\n"
    )
    names = [f"{size} {ratio}" for size in ("Small", "Big") for ratio in ("Low", "2", "High")]
    assert panel.asset.values.tolist() == names


def test_fixed_width_numbers_that_run_together(read):
    panel = read("           A      B\n19260702  1.44-100.00\n19260710  2.00   3.00\n")
    assert_panel(panel, ["1926-07-02", "1926-07-10"], ["A", "B"], [[1.44, -100], [2, 3]])


@pytest.mark.parametrize(
    ("name", "shape", "first", "last"),
    [
        ("french/100_Portfolios_10x10.csv", (1192, 100), "1926-07", "2025-10"),
        ("french/F-F_Research_Data_Factors.csv", (1192, 4), "1926-07", "2025-10"),
        ("french/F-F_Research_Data_Factors_CSV.zip", (1192, 4), "1926-07", "2025-10"),
        ("french/older/100_Portfolios_10x10.csv", (1161, 100), "1926-07", "2023-03"),
        ("french/older/F-F_Research_Data_Factors.CSV", (1120, 4), "1926-07", "2019-10"),
        ("french/25_Portfolios_5x5_CSV.zip", (1198, 25), "1926-07", "2026-04"),
        ("french/49_Industry_Portfolios_CSV.zip", (1194, 49), "1926-07", "2025-12"),
        ("french/F-F_Momentum_Factor_CSV.zip", (1186, 1), "1927-01", "2025-10"),
        ("french/F-F_Research_Data_Factors_daily_CSV.zip", (26233, 4), "1926-07-01", "2026-04-30"),
        ("french/10_Industry_Portfolios.txt", (1193, 10), "1926-07", "2025-11"),
        ("french/25_Portfolios_ME_OP_5x5_Daily.csv", (15646, 25), "1963-07-01", "2025-08-29"),
        ("other/Nile.csv", (100, 1), "1871", "1970"),
        ("other/RealInt.csv", (103, 1), "1961-01", "1986-07"),
        ("other/acgh.csv", (2215, 43), "1", "2215"),
        ("other/sp500_452_prices.csv", (1258, 452), "1", "1258"),
    ],
)
def test_real_files(data_dir, name, shape, first, last):
    panel = read_panel(data_dir / name)
    assert panel.shape == shape
    assert str(panel.time.values[0]).startswith(first)
    assert str(panel.time.values[-1]).startswith(last)
    assert not panel.isin([-99.99, -999]).any()
    assert panel.encoding["source"] == str(data_dir / name)


@pytest.mark.parametrize(
    ("name", "count", "width"),
    [
        ("25_Portfolios_5x5_CSV.zip", 10, 25),
        ("49_Industry_Portfolios_CSV.zip", 8, 49),
        ("10_Industry_Portfolios.txt", 8, 10),
    ],
)
def test_every_stacked_table_of_a_real_file(data_dir, name, count, width):
    path = data_dir / "french" / name
    tables = list_tables(path)
    assert len(tables) == count
    for title, rows in zip(tables.title, tables.rows, strict=True):
        assert read_panel(path, table=title).shape == (rows, width)
