"""Spellings of numbers, of missing values and of dates."""

import numpy as np
import pandas as pd
import pytest

from xcp.errors import InputError


def column(cells):
    rows = (f"{2001 + number}\t{cell}\n" for number, cell in enumerate(cells))
    return "year\tx\n" + "".join(rows)


def dated(labels, name="date"):
    return f"{name};x\n" + "".join(f"{label};{row}.5\n" for row, label in enumerate(labels))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,5", "-2,25", "1,234"], [1.5, -2.25, 1.234]),
        (["1.234,5", "1.234", "2"], [1234.5, 1234, 2]),
        (["1,234.5", "1,234", "12,34,567"], [1234.5, 1234, 1234567]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1,234", "0,123"], [1.234, 0.123]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["1\xa0234,5", "1 234", "1\u202f234,5"], [1234.5, 1234, 1234.5]),
        (["1'234.5", "2"], [1234.5, 2]),
        (["1.5%", "-2 %", "0", "(3.5%)"], [1.5, -2, 0, -3.5]),
        (["−1.5", "(2.5)", "3.5-", "+4"], [-1.5, -2.5, -3.5, 4]),
        (["$1,234.50", "-$2", "3 €", "($4.50)"], [1234.5, -2, 3, -4.5]),
        (["1e-3", "1.5E+2", "1.0D+02", ".5", "5."], [0.001, 150, 100, 0.5, 5]),
        (["1,5E-03", "2,5"], [0.0015, 2.5]),
        (["\uff11\uff0e\uff15", "2"], [1.5, 2]),
        (["TRUE", "false"], [1, 0]),
        (["inf", "-Infinity", "1"], [np.inf, -np.inf, 1]),
        (["0.1", "5e-324", "0.30000000000000004"], [0.1, 5e-324, 0.1 + 0.2]),
    ],
)
def test_numbers(read, cells, expected):
    assert read(column(cells)).values[:, 0].tolist() == expected


@pytest.mark.parametrize(
    "mark", ["", "NA", "n/a", "NaN", "null", "#N/A", "#DIV/0!", ".", "-", "-99.99", "-999.00"]
)
def test_missing_values(read, mark):
    np.testing.assert_array_equal(read(column([mark, "1.5", mark]))[:, 0], [np.nan, 1.5, np.nan])


def test_na_values_replace_the_default_codes(read):
    panel = read(column(["closed", "closed", "closed", "-999", "-1"]), na_values=["closed", -1])
    np.testing.assert_array_equal(panel[:, 0], [np.nan, np.nan, np.nan, -999, np.nan])


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        (column(["1,234", "5"]), 1234, 1.234),
        ("year;x\n2001;1.234\n2002;5\n", 1.234, 1234),
        ("x\n1,234\n5,678\n", 1234, 1.234),
    ],
)
def test_a_mark_that_may_be_decimal_or_thousands_is_asked_about(read, text, point, comma):
    with pytest.raises(InputError, match=r"decimal=',' \(--decimal ','\)"):
        read(text)
    assert read(text, decimal=".")[0].item() == point
    assert read(text, decimal=",")[0].item() == comma


def test_the_decimal_mark_is_settled_by_any_row_of_the_file(read, monkeypatch):
    monkeypatch.setattr("xcp.io.tables.table.BATCH_CELLS", 4)
    assert read(column(["1,234"] * 60 + ["1,5"]))[0].item() == 1.234


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1.5", "about 2", "3"], "'about 2' on line 3, in column 'x'"),
        (["1.5", "2,5"], "both '1.5' and '2,5'"),
        (["1.5", "2", "1,23,4"], "'1,23,4' on line 4"),
        (["1.5", "2", "3²"], "'3²' on line 4"),
        (["1.5", "2", "0x10"], "'0x10' on line 4"),
        (["1.5%", "0.02"], "percent sign and without"),
    ],
)
def test_unclear_numbers_are_named(read, cells, message):
    with pytest.raises(InputError, match=message):
        read(column(cells))


@pytest.mark.parametrize(
    "layout",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y.%m.%d",
        "%Y%m%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%d-%m-%Y",
        "%m/%d/%y",
        "%d %b %Y",
        "%d-%b-%y",
        "%d%b%Y",
        "%B %d, %Y",
        "%A, %d %B %Y",
        "%Y年%m月%d日",
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S-05:00",
        "%m/%d/%Y %I:%M %p",
    ],
)
def test_days(read, layout):
    days = pd.to_datetime(["1999-12-31", "2000-01-03", "2000-02-01"])
    assert read(dated(days.strftime(layout))).indexes["time"].equals(days)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["192612", "192701"], ["1926-12-01", "1927-01-01"]),
        (["192612.0", "192701.0"], ["1926-12-01", "1927-01-01"]),
        (["1926-12", "1927-01"], ["1926-12-01", "1927-01-01"]),
        (["12/1926", "1/1927"], ["1926-12-01", "1927-01-01"]),
        (["1926M12", "1927m1"], ["1926-12-01", "1927-01-01"]),
        (["Dec 1926", "January 1927"], ["1926-12-01", "1927-01-01"]),
        (["Jul-63", "Jan-99", "Jan-20"], ["1963-07-01", "1999-01-01", "2020-01-01"]),
        (["1961Q4", "1962-Q1", "Q2 1962"], ["1961-10-01", "1962-01-01", "1962-04-01"]),
        (["2020-W53", "2021-W01"], ["2020-12-28", "2021-01-04"]),
        (["1500-01-01", "1501-01-01"], ["1500-01-01", "1501-01-01"]),
        (
            ["2024-10-27 02:30+02:00", "2024-10-27 02:30+01:00"],
            ["2024-10-27 00:30", "2024-10-27 01:30"],
        ),
    ],
)
def test_periods_and_times(read, labels, expected):
    np.testing.assert_array_equal(read(dated(labels)).time, np.array(expected, "datetime64[s]"))


@pytest.mark.parametrize("labels", [[1871, 1872], [1961.0, 1961.25], [1700000000, 1700000060]])
def test_numeric_times_stay_numbers(read, labels):
    times = read(dated(labels, "time")).time.values
    np.testing.assert_array_equal(times, np.array(labels), strict=True)


def test_a_time_of_day_in_its_own_column_joins_the_date(read):
    panel = read("Date,Time,x\n2024-01-31,09:30,1.5\n2024-01-31,16:00,2.5\n")
    assert panel.indexes["time"].strftime("%d %H:%M").tolist() == ["31 09:30", "31 16:00"]


def test_day_and_month_are_asked_about_never_guessed(read):
    text = dated(["01/02/2024", "01/03/2024", "01/04/2024"])
    with pytest.raises(InputError, match=r"'01/02/2024'.*dayfirst=True.*--monthfirst"):
        read(text)
    assert read(text, dayfirst=True).time.dt.month.values.tolist() == [2, 3, 4]
    assert read(text, dayfirst=False).time.dt.day.values.tolist() == [2, 3, 4]


@pytest.mark.parametrize(
    ("labels", "date_format"),
    [
        (["45322", "45323"], "excel"),
        (["240131", "240201"], "%y%m%d"),
        (["2024 day 31", "2024 day 32"], "%Y day %j"),
    ],
)
def test_other_dates_need_their_format(read, labels, date_format):
    with pytest.raises(InputError, match="--date-format"):
        read(dated(labels))
    times = read(dated(labels), date_format=date_format).indexes["time"]
    assert times.equals(pd.to_datetime(["2024-01-31", "2024-02-01"]))


@pytest.mark.parametrize(
    "labels",
    [
        ["2023-01-31", "2023-03-31", "2023-02-30"],
        ["192611", "192612", "192613"],
        ["192611", "192612", "19271"],
        ["13/01/2024", "14/01/2024", "01/15/2024"],
        ["31/01/2024 11:00", "31/01/2024 11:30", "31/01/2024 11:90"],
        ["1961Q3", "1961Q4", "1961Q5"],
    ],
)
def test_an_impossible_date_is_named(read, labels):
    with pytest.raises(InputError, match=f"'{labels[-1]}' is not a date"):
        read(dated(labels))


def test_months_in_another_language_are_not_kept_as_text_in_any_order(read):
    with pytest.raises(InputError, match="'Okt 20' is in no layout"):
        read(dated(["Okt 20", "Mai 20", "Mär 20"], "Monat"))


def test_year_first_with_two_digits_is_not_read_as_day_first(read):
    days = pd.date_range("2020-01-01", periods=60).strftime("%y-%m-%d")
    with pytest.raises(InputError, match="--date-format"):
        read(dated(days))
