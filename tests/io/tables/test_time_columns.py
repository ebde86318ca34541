"""Time under another name, in several columns, in merged cells, or counted in months."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from tests.io.samples import ROWS, assert_panel, frame
from xcp.errors import InputError
from xcp.io.panel import read_panel

NOISE = np.random.default_rng(0).normal(size=(60, 2)).round(3)


def table(**columns):
    return pd.DataFrame(columns | {"Gold": NOISE[:, 0], "Oil": NOISE[:, 1]})


@pytest.mark.parametrize("name", ["Time (s)", "time_s", "t [ms]", "seconds", "openTime", "epoch"])
@pytest.mark.parametrize("place", [0, 2])
def test_numbers_in_order_under_a_name_that_hints_at_time(read, name, place):
    times, series = np.cumsum(np.arange(60) % 3 + 1) / 2, table()
    series.insert(place, name, times)
    assert_panel(read(series.to_csv(index=False)), times, values=NOISE)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("reaction_time", NOISE[:, 0]),
        ("days_to_maturity", np.arange(60, 0, -1) ** 2),
        ("log_time", np.log1p(np.arange(60))),
        ("post_year", np.arange(60) // 30),
        ("population", 1.001 ** np.arange(60)),
        ("10 year", np.arange(60) ** 1.5),
        ("trend", np.arange(60) / 60),
    ],
)
def test_series_that_only_resemble_time(read, name, values):
    series = table(**{name: values})
    assert_panel(read(series.to_csv(index=False)), range(60), series.columns, series.values)


def test_equal_steps_under_any_other_name_are_asked_about(read):
    text = table(depth=(np.arange(60) / 12).round(3)).to_csv(index=False)
    with pytest.raises(InputError, match=r"'depth' moves in equal steps.*time_column"):
        read(text)
    assert read(text, time_column="depth").shape == (60, 2)
    assert read(text, time_column="").shape == (60, 3)


SPLIT = {
    "YR %Y,MON %m": "MS",
    "Jahr %Y,Monat %b": "MS",
    "Year %Y,Period M%m": "MS",
    "Year %G,Week %V": "W-MON",
    "year %Y,doy %j": "D",
    "yr %Y,mo %m,dy %d": "D",
    "year %Y,month %m,day %d,hour %H": "h",
    "date %Y-%m-%d,hour %H": "h",
    "date %Y%m%d,hour %H,minute %M": "15min",
    "date %Y%m%d,clock %H:%M": "15min",
    "date %Y-%m-%d,Time %H:%M:%S.%f": "250ms",
    "#YY %Y,MM %m,DD %d,hh %H,mm %M": "h",
    "year %Y.0,month %m.0": "MS",
}


@pytest.mark.parametrize("layout", SPLIT)
@pytest.mark.parametrize("order", [1, -1])
def test_time_in_several_columns(read, layout, order):
    times = pd.date_range("2020-12-01", periods=60, freq=SPLIT[layout])
    parts = {name: times.strftime(code) for name, code in map(str.split, layout.split(","))}
    text = table(**parts)[::order].to_csv(index=False)
    assert_panel(read(text), times, values=NOISE)


@pytest.mark.parametrize("layout", ["%Y-%m-%d", "%Y-%m-%d %H:%M"])
def test_hours_in_a_long_table_are_added_once(read, layout):
    times = pd.date_range("2020-12-01", periods=2, freq="h")
    long = pd.DataFrame(NOISE.T, times).stack()
    stamps = long.index.get_level_values(0)
    columns = {"date": stamps.strftime(layout), "hour": stamps.hour}
    columns |= {"site": [f"s{k}" for k in range(60)] * 2, "value": long.values}
    panel = read(pd.DataFrame(columns).to_csv(index=False))
    assert_panel(panel, times, columns["site"][:60], NOISE.T)


@pytest.mark.parametrize("name", ["hour", "q"])
def test_a_long_tables_values_are_not_a_part_of_its_time(read, name):
    time = {"date": ["2024-01-31", "2024-02-29"]} if name == "hour" else {"year": [2001, 2002]}
    long = pd.DataFrame(time).merge(pd.DataFrame({"site": ["a", "b"]}), how="cross")
    panel = read(long.assign(**{name: [1, 2, 3, 4]}).to_csv(index=False))
    assert panel.values.tolist() == [[1, 2], [3, 4]]


def test_a_corner_merged_over_names_and_units(tmp_path):
    book = openpyxl.Workbook()
    for row in ["Date", "Gold", "Oil"], [None, "USD/oz", "USD/bbl"], *frame().itertuples():
        book.active.append(list(row))
    book.active.merge_cells("A1:A2")
    book.save(tmp_path / "a.xlsx")
    assert_panel(read_panel(tmp_path / "a.xlsx"))


def test_groups_that_do_not_start_with_their_columns_are_refused(read):
    with pytest.raises(InputError, match="more than one series called"):
        read(",,US,,,UK,\ndate,a,b,c,a,b,c\n2024-01-31,1.5,2,3,4,5,6\n2024-02-29,1.5,2,3,4,5,6\n")


@pytest.mark.parametrize("spelling", ["{}", "X{}", "{0} [YR{0}]"])
def test_years_along_the_top_are_never_lost(read, spelling):
    header = ",".join(["geo", *map(spelling.format, (2016, 2017, 2018))])
    text = header + "\nAT,1.1,FLAG,1.3\nBE,2.1,FLAG,2.3\nDE,3.1,3.2,3.3\n"
    values = [[1.1, 2.1, 3.1], [np.nan, np.nan, 3.2], [1.3, 2.3, 3.3]]
    assert_panel(read(text.replace("FLAG", ":")), [2016, 2017, 2018], ["AT", "BE", "DE"], values)
    with pytest.raises(InputError, match=r"2017.* holds '1\.2 p'"):
        read(text.replace("FLAG", "1.2 p"))


EXPORTS = {
    "R": '"date" "Gold" "Oil"\n'
    + "".join(f'"{k}" {row.replace(",", " ")}\n' for k, row in enumerate(ROWS.split(), 1)),
    "FRED-MD": "sasdate,Gold,Oil\nTransform:,5,2\n" + ROWS,
    "logger": "TIMESTAMP,RECORD,Gold,Oil\n"
    + "".join(row.replace(",", f",{k},", 1) + "\n" for k, row in enumerate(ROWS.split())),
}


@pytest.mark.parametrize("source", EXPORTS)
def test_exports(read, source):
    assert_panel(read(EXPORTS[source]))


def test_tickers_that_are_spelled_like_units(read):
    panel = read("Price,Close,Close,Open,Open\nTicker,V,M,V,M\nDate,,,,\n2020-01-31,1.5,2,3,4\n")
    assert panel.asset.values.tolist() == ["Close V", "Close M", "Open V", "Open M"]


def test_quarters_under_a_short_name(read):
    times = pd.date_range("2000", periods=60, freq="QS")
    text = table(Year=times.year, Qtr=times.quarter).to_csv(index=False)
    assert_panel(read(text), times, values=NOISE)


def test_tickers_that_are_spelled_like_parts_of_a_date(read):
    panel = read("year,MO,DD\n2001,1,2\n2002,3,4\n2003,5,6\n")
    assert_panel(panel, [2001, 2002, 2003], ["MO", "DD"], [[1, 2], [3, 4], [5, 6]])


@pytest.mark.parametrize(("name", "parts"), [("Period", [1, 2, 3]), ("Season", ["a", "b", "c"])])
def test_an_unknown_part_of_the_year_does_not_become_the_assets(read, name, parts):
    series = table(Year=np.arange(60) // 3 + 2000, **{name: parts * 20}).drop(columns="Oil")
    with pytest.raises(InputError, match="part of the time"):
        read(series.to_csv(index=False))


@pytest.mark.parametrize("swap", [False, True])
def test_a_long_table_with_merged_labels(tmp_path, swap):
    long = frame().rename_axis(columns="ticker").stack()
    (long.swaplevel().sort_index() if swap else long).to_frame("ret").to_excel(tmp_path / "a.xlsx")
    assert_panel(read_panel(tmp_path / "a.xlsx"))


@pytest.mark.parametrize("levels", [2, 3])
def test_groups_over_many_columns(tmp_path, read, levels):
    groups = [["US", "EU"], ["Small", "Big"], ["Lo", "Med", "Hi"]][-levels:]
    columns = pd.MultiIndex.from_product(groups)
    values = np.arange(3 * len(columns)).reshape(3, -1) / 4
    pd.DataFrame(values, frame().index, columns).to_excel(tmp_path / "a.xlsx")
    assert_panel(read_panel(tmp_path / "a.xlsx"), assets=map(" ".join, columns), values=values)


def test_names_like_numbers_below_export_details(read):
    panel = read("Source,Bank\nRows,8\n\n,001,1e5\n2024-01-25,0.5,0\n2024-01-26,0,0\n")
    assert panel.asset.values.tolist() == ["001", "1e5"]


@pytest.mark.parametrize("save", ["to_netcdf", "to_zarr"])
@pytest.mark.parametrize(
    ("units", "counts"),
    [
        ("months since 2001-11-01", np.arange(60)),
        ("months since 1960-1-1 00:00:00", np.arange(60) + 502.5),
        ("years since 2001", ((np.arange(60) + 10) / 12).round(4)),
    ],
)
def test_months_since_a_date(tmp_path, save, units, counts):
    data = xr.Dataset(
        {"v": (("time", "site"), NOISE)}, {"time": ("time", counts, {"units": units})}
    )
    getattr(data, save)(tmp_path / "a", **({"consolidated": False} if save == "to_zarr" else {}))
    panel = read_panel(tmp_path / "a")
    assert list(panel.indexes["time"]) == list(pd.date_range("2001-11", periods=60, freq="MS"))
    np.testing.assert_array_equal(panel, NOISE)


def grouped(number, separator):
    return f"{number:,}".replace(",", separator)


@pytest.mark.parametrize("name", ["time", "Time (s)", ""])
@pytest.mark.parametrize("times", [range(500, 1500, 50), range(1200, 0, -1), range(1100, 1120)])
@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (".", ","), (" ", ","), ("'", ".")])
def test_thousands_in_the_time_are_not_decimals(write, name, times, separator, decimal):
    rows = [f"{grouped(time, separator)};{time}{decimal}5;1{decimal}25" for time in times]
    path = write("\n".join([f"{name};a;b", *rows]))
    panel = read_panel(path)
    assert panel.asset.values.tolist() == ["a", "b"]
    assert panel.time.values.tolist() == sorted(times)
    assert panel.sel(asset="a").values.tolist() == [time + 0.5 for time in sorted(times)]


@pytest.mark.parametrize(
    ("labels", "value", "expected"),
    [
        (["1,125", "1,250", "2"], "1,5", [1.125, 1.25, 2]),
        (["1.125", "1.250", "2"], "1.5", [1.125, 1.25, 2]),
        (["0.875", "1.125", "2"], "1,5", [0.875, 1.125, 2]),
        (["0,875", "1,125", "2"], "3", [0.875, 1.125, 2]),
        (["999.5", "1,000.5", "1,001"], "3", [999.5, 1000.5, 1001]),
    ],
)
def test_decimals_in_the_time_are_not_thousands(write, labels, value, expected):
    path = write("time;a;b\n" + "".join(f"{label};{value};{value}\n" for label in labels))
    assert read_panel(path).time.values.tolist() == expected


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (".", ",")])
def test_a_mark_in_the_time_that_nothing_settles_is_asked_about(write, separator, decimal):
    path = write(f"time;a;b\n950;1;7\n1{separator}000;5;2\n1{separator}050;3;4\n")
    with pytest.raises(InputError, match="decimals or thousands"):
        read_panel(path)
    assert read_panel(path, decimal=decimal).time.values.tolist() == [950, 1000, 1050]


@pytest.mark.parametrize("spelling", ['"192,60{}"', "192 60{}", "1.9260{}E+05"])
def test_month_stamps_that_a_spreadsheet_formatted_as_numbers(write, spelling):
    path = write(",a,b\n" + "".join(f"{spelling.format(k)},{k}.5,1.25\n" for k in (7, 8, 9)))
    months = read_panel(path).time.dt.strftime("%Y-%m").values.tolist()
    assert months == ["1926-07", "1926-08", "1926-09"]


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (".", ",")])
@pytest.mark.parametrize(("date_format", "count"), [("excel", 45322), ("unix", 1706659200)])
def test_thousands_in_a_count_of_days_or_seconds(read, separator, decimal, date_format, count):
    rows = [f"{grouped(count + k, separator)};{k}{decimal}5\n" for k in range(3)]
    panel = read("date;a\n" + "".join(rows), date_format=date_format)
    assert panel.time.values[0] == np.datetime64("2024-01-31")


def test_a_mark_in_the_text_labels_of_parquet_is_asked_about(tmp_path):
    path = tmp_path / "panel.parquet"
    pd.DataFrame({"time": ["1,125", "1,250", "2"], "a": [0.5, 1.5, 2.5]}).to_parquet(path)
    with pytest.raises(InputError, match="decimals or thousands"):
        read_panel(path)
    assert read_panel(path, decimal=",").time.values.tolist() == [1.125, 1.25, 2]
    assert read_panel(path, decimal=".").time.values.tolist() == [2, 1125, 1250]
