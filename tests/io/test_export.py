"""Tables for spreadsheets, and files that appear whole or not at all."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from xcp.errors import InputError
from xcp.io.export import write_table
from xcp.io.files import atomic_file

NAMES = ["=1+1", "-x", "@a", "<b>é</b>"]
TABLE = pd.DataFrame(
    {"+D": [-1.5, np.nan, 0.1, 2], "peak": pd.date_range("2024-01-01", periods=4)},
    pd.Index(NAMES, name="contrast"),
)


def test_a_csv_file_disarms_formulas_and_leaves_numbers_alone(tmp_path):
    write_table(TABLE, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text("utf-8").splitlines() == [
        "\ufeffcontrast,'+D,peak",
        "'=1+1,-1.5,2024-01-01",
        "'-x,,2024-01-02",
        "'@a,0.1,2024-01-03",
        "<b>é</b>,2.0,2024-01-04",
    ]


def test_a_workbook_keeps_text_as_it_is(tmp_path):
    write_table(TABLE, tmp_path / "t.xlsx")
    names, numbers, dates = openpyxl.load_workbook(tmp_path / "t.xlsx").active.columns
    assert [(cell.value, cell.data_type) for cell in names[1:]] == [(name, "s") for name in NAMES]
    assert [cell.value for cell in numbers] == ["+D", -1.5, None, 0.1, 2]
    assert dates[1].value == pd.Timestamp("2024-01-01")


def test_a_table_replaces_a_file_only_when_told_to(write):
    path = write("old")
    with pytest.raises(InputError, match="--overwrite"):
        write_table(TABLE, path)
    write_table(pd.DataFrame({"a": [1]}), path, overwrite=True)
    assert path.read_text() == "a\n1\n"


def test_a_failed_write_leaves_the_old_file_alone(write):
    path = write("old", "plot.png")

    def fail():
        with atomic_file(path, True) as draft:
            draft.write_text("half")
            raise KeyError(draft.name)

    with pytest.raises(KeyError, match=r"plot\.png"):
        fail()
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]
