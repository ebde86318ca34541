"""Encodings, compression, limits, long tables, workbooks, Parquet and netCDF."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from tests.io.samples import CSV, DATES, ROWS, VALUES, assert_panel, frame
from xcp.errors import InputError
from xcp.io.panel import list_tables, read_panel


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_that_show_themselves(read, encoding):
    names = ["Société Générale", "Größe €"]
    assert_panel(read(f"date,{','.join(names)}\n{ROWS}".encode(encoding)), assets=names)


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Нефть"), ("gbk", "石油"), ("cp932", "トヨタ")]
)
def test_other_code_pages_are_asked_about(read, encoding, name):
    content = CSV.replace("Oil", name).encode(encoding)
    with pytest.raises(InputError, match=r"line 1 .*--encoding"):
        read(content)
    assert_panel(read(content, encoding=encoding), assets=["Gold", name])


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compression(read, module):
    packed = module.compress(CSV.encode())
    assert_panel(read(packed))
    with pytest.raises(InputError, match="damaged"):
        read(packed[:-12])


def test_a_zip_of_several_tables_is_asked_about(tmp_path):
    path = tmp_path / "data [1].zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("README.txt", "Two tables.")
        archive.writestr("prices.csv", "x\n1.5\n")
        archive.writestr("returns.csv", CSV)
    with pytest.raises(InputError, match=r"(?s)--table.*prices\.csv.*returns\.csv"):
        read_panel(path)
    assert_panel(read_panel(path, table="returns"))


def test_what_is_not_a_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: there is no such file"):
        read_panel(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="it is a folder"):
        read_panel(tmp_path)
    with pytest.raises(InputError, match="not a DataFrame"):
        read_panel(frame())


def test_the_limit_on_unpacked_size(write, tmp_path, monkeypatch):
    monkeypatch.setattr("xcp.io.sources.MAX_UNPACKED_BYTES", 2**20)
    content = CSV.encode() + b" " * 2**20
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("big.csv", content)
    for path in tmp_path / "big.zip", write(gzip.compress(content)):
        with pytest.raises(InputError, match=r"limit of 1 MiB.*xcp convert"):
            read_panel(path)


def test_the_limit_on_a_line(read):
    with pytest.raises(InputError, match="line 5 is longer than the limit of 33,554,432"):
        read(gzip.compress(CSV.encode() + b"1," * 2**24 + b"1", 1))


def test_a_wide_file(tmp_path):
    values = np.random.default_rng(0).normal(size=(3, 20_000))
    names = [f"s{number}" for number in range(20_000)]
    rows = [[date, *map(repr, row)] for date, row in zip(DATES, values.tolist(), strict=True)]
    (tmp_path / "wide.csv").write_text("\n".join(map(",".join, [["date", *names], *rows])))
    assert_panel(read_panel(tmp_path / "wide.csv"), assets=names, values=values)


def long_frame(names=("Gold", "Oil"), column="ticker"):
    wide = frame().set_axis(list(names), axis="columns")
    return wide.reset_index().melt("date", var_name=column, value_name="ret")


@pytest.mark.parametrize(
    ("column", "names"),
    [
        ("ticker", ("NA", "MAX")),
        ("metal", ("Gold", "Oil")),
        ("permno", ("001", "10002")),
        ("id", ("1", "2")),
    ],
)
@pytest.mark.parametrize("by_date", [False, True])
@pytest.mark.parametrize("order", [[0, 1, 2], [1, 0, 2], [2, 1, 0]])
def test_long_tables(read, column, names, by_date, order):
    table = long_frame(names, column)
    if by_date:
        table = table.sort_values("date", kind="stable")
    assert_panel(read(table.iloc[:, order].to_csv(index=False)), assets=names)


def test_a_long_table_with_gaps_and_many_labels(read):
    text = "firm,sector,land,year,ret\nA,x,u,2001,1.5\nA,x,u,2002,2.5\nB,x,v,2002,3.5\n"
    assert_panel(read(text), [2001, 2002], ["A", "B"], [[1.5, np.nan], [2.5, 3.5]])


def test_a_long_table_of_one_asset(read):
    assert read("date,asset,ret\n202401,A,1.5\n202402,A,2\n").asset.values.tolist() == ["A"]


def test_a_long_table_asks_which_columns(read):
    text = long_frame(("7", "9"), "k").assign(volume=5).to_csv(index=False)
    with pytest.raises(InputError, match=r"repeats the dates .*--asset-column"):
        read(text)
    with pytest.raises(InputError, match=r"'ret', 'volume'.*--value-column"):
        read(text, asset_column="k")
    assert_panel(read(text, asset_column="k", value_column="ret"), assets=["7", "9"])


def test_a_long_table_names_a_repeated_pair(read):
    with pytest.raises(InputError, match="more than one value for 'Oil' on 2024-02-29"):
        read(long_frame().to_csv(index=False) + "2024-02-29,Oil,1\n")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


SHEET = [["date", "Gold", "Oil"], *map(list, frame().itertuples())]


def test_a_workbook_with_a_title_a_total_and_notes(tmp_path):
    rows = [["Returns"], [], *([None, *row] for row in SHEET), [None, "Total", 1, 2]]
    notes = [["Read me"], ["Version", 2]]
    assert_panel(read_panel(workbook(tmp_path / "b.xlsx", Notes=notes, Data=rows)))


def test_a_workbook_of_several_tables_is_asked_about(tmp_path):
    path = workbook(tmp_path / "b.xlsx", Prices=SHEET[:2], Returns=SHEET)
    assert list_tables(path).title.tolist() == ["Prices", "Returns"]
    with pytest.raises(InputError, match="--table"):
        read_panel(path)
    assert_panel(read_panel(path, table="Returns"))


def test_stored_numbers_are_not_reread_by_the_marks_of_text_cells(tmp_path):
    rows = [["year", 0.25, "b"], [2001, 1.234, "1,5"], [2002, "#N/A", "1.234,5"]]
    panel = read_panel(workbook(tmp_path / "b.xlsx", Data=rows))
    assert_panel(panel, [2001, 2002], ["0.25", "b"], [[1.234, 1.5], [np.nan, 1234.5]])


def test_damaged_binary_files_are_named(read):
    for start in b"PAR1", b"\xd0\xcf\x11\xe0", b"\x89HDF", b"PK\x03\x04":
        with pytest.raises(InputError, match=r"panel\.csv: it is"):
            read(start + bytes(100))


@pytest.mark.parametrize(
    "saved",
    [
        frame(),
        frame().reset_index(),
        frame().rename_axis(None).iloc[::-1],
        frame().tz_localize("America/New_York"),
        frame().to_period("D"),
        frame().reset_index().set_axis([4, 9, 7]),
        frame().reset_index().set_axis(range(1, 4)),
        frame().astype(str),
        frame().set_axis(frame().index.date),
        long_frame().astype({"ticker": "category"}),
        long_frame().set_index(["ticker", "date"]),
    ],
)
def test_parquet(tmp_path, saved):
    saved.to_parquet(tmp_path / "p.parquet")
    assert_panel(read_panel(tmp_path / "p.parquet"))


@pytest.mark.parametrize("years", [range(1871, 1874), [1871, 1880, 1890]])
def test_parquet_indexed_by_years(tmp_path, years):
    frame().set_axis(years).to_parquet(tmp_path / "p.parquet")
    assert_panel(read_panel(tmp_path / "p.parquet"), times=years)


def test_parquet_in_parts(tmp_path):
    for number, row in zip([2, 9, 10], VALUES, strict=True):
        pd.DataFrame([row], columns=["Gold", "Oil"]).to_parquet(tmp_path / f"part.{number}.parquet")
    assert_panel(read_panel(tmp_path), times=[0, 1, 2])


@pytest.mark.parametrize("engine", ["netcdf4", "scipy"])
def test_netcdf(tmp_path, read, engine):
    panel = read(CSV)
    dataset = xr.Dataset({"ret": panel[::-1], "volume": panel * 2, "crs": 0})
    dataset.to_netcdf(tmp_path / "p.nc", engine=engine)
    with pytest.raises(InputError, match=r"(?s)--table.*'ret'.*'volume'"):
        read_panel(tmp_path / "p.nc")
    lazy = read_panel(tmp_path / "p.nc", table="ret")
    assert lazy.chunks is not None
    assert_panel(lazy)
    assert_panel(read(gzip.compress((tmp_path / "p.nc").read_bytes()), table="ret"))


def test_series_in_a_dataset_make_one_panel(tmp_path):
    frame().rename_axis("time").to_xarray().to_netcdf(tmp_path / "design.nc")
    assert_panel(read_panel(tmp_path / "design.nc"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "text", ['{"a": {"0": 1.5}}', '[\n {\n  "a": 1\n }\n]', '{"a":1}\n{"a":2}\n', "[[1,2],\n[3,4]]"]
)
def test_json_is_called_unsupported(read, text, encoding):
    with pytest.raises(InputError, match="JSON, which is not supported"):
        read(text.encode(encoding))


def test_names_in_brackets_are_not_json(read):
    assert read("[date],[1],{x}\n2024-01-31,1,2\n").shape == (1, 2)
