"""Titles, headers, footers and delimiters."""

import numpy as np
import pytest

from tests.io.samples import CSV, DATES, HEADER, ROWS, VALUES, assert_panel
from xcp.errors import InputError

FIRST, REST = ROWS.split("\n", 1)
BARE = "1.5,-2.25\n0.75,1234.5\n-3,4\n"
SAME_PANEL = {
    "plain": CSV,
    "semicolons": CSV.replace(",", ";"),
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", "|"),
    "spaces": CSV.replace(",", "  "),
    "spaces and decimal commas": CSV.replace(",", " ").replace(".", ","),
    "padded": CSV.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CSV.splitlines()),
    "declared delimiter": "sep=~\n" + CSV.replace(",", "~"),
    "windows line ends": CSV.replace("\n", "\r\n"),
    "old mac line ends": CSV.replace("\n", "\r"),
    "no final newline": CSV.rstrip(),
    "dos end mark": CSV + "\x1a",
    "title": "Returns, in percent, since 2024\n\n" + CSV,
    "touching title": "Returns, in percent, since 2024\n" + CSV,
    "padded title": "Returns,,\n,,\n" + CSV,
    "year as title": "2024\n" + CSV,
    "export details": "Source,Bank\nExported,2024-04-02\nRows,3\n\n" + CSV,
    "touching details": "Exported,2024-04-02\nRows,3\nColumns,2\n" + CSV,
    "long preamble": "".join(f"note {number}\n" for number in range(500)) + CSV,
    "comments": "# made in 2024\n" + HEADER + FIRST + "\n# revised, 1, 2\n" + REST,
    "units": HEADER + ",USD/oz,%\n" + ROWS,
    "units in brackets": HEADER + "(day),(troy ounce),(barrel)\n" + ROWS,
    "units in words": HEADER + ",ounces,barrels\n" + ROWS,
    "units under a blank corner": ",Gold,Oil\n,ounces,barrels\n" + ROWS,
    "dashes for units": HEADER + ",-,-\n" + ROWS,
    "rule": HEADER + "----,----,---\n" + ROWS,
    "groups": ",Commodities,\n" + CSV,
    "yfinance": "Price,Close,Close\nTicker,Gold,Oil\nDate,,\n" + ROWS,
    "empty rows": "\n" + HEADER + "\n" + FIRST + "\n,,\n  \n" + REST + ",,\n\n",
    "empty columns": "".join(f",{x.replace(',', ',,')},\n" for x in CSV.splitlines()),
    "trailing delimiter": HEADER + ROWS.replace("\n", ",\n"),
    "total": CSV + "Total,-0.75,1236.25\nMean,-0.25,412.08\n",
    "footer": CSV + "\nSource: the bank, 2024\nCopyright 2024\n",
    "touching footer": CSV + "Source: the bank\n",
    "numeric footer": CSV + "\nRows,3,\nChecked,1,2\n",
    "repeated header": HEADER + FIRST + "\n" + HEADER + REST,
    "page break": HEADER + FIRST + "\n\n" + HEADER + REST,
    "newest first": HEADER + "".join(reversed(ROWS.splitlines(True))),
    "shuffled": HEADER + REST + FIRST,
    "dates last": "Gold,Oil,date\n1.5,-2.25,2024-01-31\n0.75,1234.5,2024-02-29\n-3,4,2024-03-28",
    "pandas index": "," + HEADER + "".join(f"{2 * i},{x}\n" for i, x in enumerate(ROWS.split())),
    "row ids": "id," + HEADER + "".join(f"{i},{x}\n" for i, x in enumerate(ROWS.split(), 1)),
    "R table": '"Gold","Oil"\n' + ROWS,
    "markdown": "| date | Gold | Oil |\n|---|---|---|\n"
    + "".join(f"| {x.replace(',', ' | ')} |\n" for x in ROWS.split()),
    "sideways": "asset,2024-01-31,2024-02-29,2024-03-28\nGold,1.5,0.75,-3\nOil,-2.25,1234.5,4\n",
    "date in parts": "Year,Month,Day,Gold,Oil\n"
    + ROWS.replace("-0", ",0").replace("-31", ",31").replace("-29", ",29").replace("-28", ",28"),
}


@pytest.mark.parametrize("name", SAME_PANEL)
@pytest.mark.filterwarnings("error")
def test_ordinary_layouts_give_the_clean_panel(read, name):
    assert_panel(read(SAME_PANEL[name]))


@pytest.mark.parametrize(
    "names",
    [
        ("NA", "001"),
        ("1e5", "=1+1"),
        ("<b>x</b>", "$x$"),
        ("[red]", "nan"),
        ("10001", "10002"),
        ("0.25", "0.5"),
        ("T", "DAY"),
        ("m", "kg"),
        ("2020", "2021"),
    ],
)
@pytest.mark.parametrize("corner", ["date", "", "when"])
def test_names_stay_text(read, corner, names):
    assert_panel(read(f"{corner},{','.join(names)}\n{ROWS}"), assets=names)


@pytest.mark.parametrize("names", [("Gold", "Oil"), ("0", "1"), ("001", "002"), ("7203", "T")])
def test_rows_without_dates_are_numbered(read, names):
    assert_panel(read(",".join(names) + "\n" + BARE), times=[0, 1, 2], assets=names)


def test_columns_without_names_are_numbered(read):
    assert_panel(read(ROWS), assets=["0", "1"])
    assert_panel(read("Returns\n" + ROWS), assets=["0", "1"])
    assert_panel(read(BARE), times=[0, 1, 2], assets=["0", "1"])
    assert_panel(read("# Gold Oil\n" + BARE.replace(",", " ")), times=[0, 1, 2])


def test_whole_numbers_on_top_may_be_names_or_values(read):
    with pytest.raises(InputError, match=r"header=1 \(--header 1\) or header=0"):
        read("7203,6758\n1.5,2.5\n3.5,4.5\n")
    assert read("7203,6758\n1.5,2.5\n3.5,4.5\n", header=1).asset.values.tolist() == ["7203", "6758"]
    assert read("7203,6758\n1.5,2.5\n3.5,4.5\n", header=0).shape == (3, 2)


def test_a_gap_keeps_its_row_where_there_are_no_dates(read):
    assert_panel(read("x\n1.5\n\n2.5\n"), [0, 1, 2], ["x"], [[1.5], [np.nan], [2.5]])
    assert_panel(read("x,y\n,\n1.5,2\n"), [0, 1], ["x", "y"], [[np.nan, np.nan], [1.5, 2]])


def test_a_column_that_counts_the_rows_labels_them_unless_it_is_a_trend(read):
    rows = "1,0.5\n2,0.25\n3,0.75\n"
    assert_panel(read("probe,x\n" + rows), [1, 2, 3], ["x"], [[0.5], [0.25], [0.75]])
    assert read("trend,x\n" + rows).shape == (3, 2)
    assert read("probe,x\n" + rows, time_column="").shape == (3, 2)


def test_years_label_the_rows_under_any_name(read):
    assert read("Season,y\n1950,1.5\n1951,2\n1953,3\n").time.values.tolist() == [1950, 1951, 1953]


def test_rising_prices_are_not_times(read):
    assert read("T,A\n1.5,2\n1.6,3\n1.7,1\n").shape == (3, 2)


def test_a_year_beside_the_date_is_no_asset(read):
    with pytest.warns(UserWarning, match="'year'"):
        assert_panel(read("date,Gold,Oil,year\n" + ROWS.replace("\n", ",2024\n")))


def test_row_names_give_way_to_a_time_column(read):
    panel = read("rownames,time,value\n1,1871,1120\n2,1872,1160\n")
    assert_panel(panel, [1871, 1872], ["value"], [[1120], [1160]])
    assert panel.time.dtype.kind == "i"


def test_text_labels_keep_their_order(read):
    panel = read("run,x,y\nb,1.5,2\nc,,\na,3,4\n")
    assert_panel(panel, ["b", "c", "a"], ["x", "y"], [[1.5, 2], [np.nan, np.nan], [3, 4]])


def test_a_named_empty_column_is_missing(read):
    panel = read("date,Gold,Oil,Tin\n" + ROWS.replace("\n", ",\n"))
    assert_panel(panel, assets=["Gold", "Oil", "Tin"], values=[[*row, np.nan] for row in VALUES])


def test_a_column_of_text_is_left_out_with_a_warning(read):
    with pytest.warns(UserWarning, match="'Note'"):
        assert_panel(read("date,Gold,Oil,Note\n" + ROWS.replace("\n", ',"fine,\nreally"\n')))


def test_columns_picks_and_orders(read):
    assert_panel(read(CSV, columns=["Oil", "Gold"]), DATES, ["Oil", "Gold"], np.fliplr(VALUES))


def test_two_rows_of_repeated_names_are_joined(read):
    panel = read(",Open,,Close,\ndate,A,B,A,B\n2024-01-31,1,2,3,4\n")
    assert panel.asset.values.tolist() == ["Open A", "Open B", "Close A", "Close B"]


def test_stacked_tables_outside_the_french_layout_are_asked_about(read):
    text = "Prices\n" + HEADER + "2024-01-31,7,8\n\nReturns\n" + CSV
    with pytest.raises(InputError, match=r"(?s)--table.*0: 'Prices'.*1: 'Returns'"):
        read(text)
    assert_panel(read(text, table="returns"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        (HEADER, "no rows of numbers"),
        (CSV + "2024-04-30,1\n", "line 5 has 2 cells"),
        (CSV + "2024-04-30,1,234.5,2\n", "line 1 .* does not name|line 5 has 4 cells"),
        ("date,Gold\n2024-01-31,1,5\n2024-02-29,2,5\n", "does not name the 3 columns"),
        (HEADER + FIRST + "\nmarket closed\n" + REST, "line 3 .'market closed'. interrupts"),
        (HEADER + FIRST + "\n\nmarket closed\n" + REST, "line 4 .'market closed'. interrupts"),
        (CSV + FIRST, "repeats the dates '2024-01-31'"),
        (CSV + ",1,2\n", "line 5 has no date"),
        (CSV + "soon,1,2\n", "'soon' is not a date"),
        (HEADER + "soon,1,2\n" + ROWS, "'soon' is not a date"),
        ("x\n1.5\n2.5\n3.5x\n", "'3.5x' on line 4"),
        ("x\n1.5x\n2.5\n3.5\n", "'1.5x' on line 2"),
        ("x\n~1.5x\n2.5\n3.5\n", "line 2 .* neither names nor numbers"),
        ("x,y\n1.5,2\n2.5,3\n3.5x,4x\n", "'3.5x' on line 4"),
        ("date,Gold,Gold\n" + ROWS, "more than one series called 'Gold'"),
        (HEADER + '2024-01-31,"1.5,2\n' + REST, "line 2 opens a quote"),
        ("date,A,date,B\n2024-01-31,1,2024-02-29,2\n", "column 3 holds other dates"),
        ("date\n2024-01-31\n2024-02-29\n", "holds numbers"),
        ("date,a,b\n2024-01-31,1,2.5M\n2024-02-29,2,3.1M\n", "'2.5M', which is not a number"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=rf"Cannot read .*panel\.csv: .*(?:{message})"):
        read(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_column": "when"}, "time_column='when'.* 'date', 'Gold', 'Oil'"),
        ({"columns": ["Tin"]}, "columns='Tin'"),
        ({"table": 3}, "matches none"),
        ({"decimal": ";"}, "decimal must be"),
        ({"delimiter": "::"}, "one character"),
        ({"encoding": "klingon"}, "'klingon' is unknown"),
        ({"header": -1}, "header must be"),
        ({"date_format": "%d.%m.%Y"}, "'2024-01-31' does not fit"),
    ],
)
def test_bad_options_are_named(read, options, message):
    with pytest.raises(InputError, match=message):
        read(CSV, **options)
