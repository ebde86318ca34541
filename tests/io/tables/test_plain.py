"""The quick readers of plain lines, against the reading of each cell."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from xcp import InputError, list_tables, read_panel
from xcp.io.tables import plain, text

CELLS = ["", "NA", "n/A", "-", " 2", "2 ", "1e3", "+.5", "-999", "inf", "5%", "(3)", "x", "0x10"]
CELLS += ['"4"', ' "4"', '"1,234.5"', '"', '"a\nb"', "é", "1,5", "1.5", "TRUE", "1_0", "2024-01-01"]
LINES = ["", "# note", "Total,1,2,3", "a note", ",,,", "date,a,b,c", "\ndate,a,b,c", "1,2"]
FIRSTS = {
    "dates": pd.date_range("2001", periods=120).strftime("%Y-%m-%d"),
    "quoted": pd.date_range("2001", periods=120).strftime('"%m/%d/%Y"'),
    "years": list(map(str, range(1900, 2020))),
}


def outcome(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            panel = read_panel(path)
        except InputError as error:
            return str(error)
    listed = list_tables(path).to_csv()
    return panel.to_pandas().to_csv(), listed, [str(warning.message) for warning in caught]


@settings(
    max_examples=25,
    deadline=None,
    derandomize=True,
    suppress_health_check=list(HealthCheck),
)
@given(
    first=st.sampled_from(list(FIRSTS)),
    marks=st.sampled_from([",.", ";,", "\t."]),
    has_names=st.booleans(),
    cells=st.lists(
        st.tuples(st.integers(0, 119), st.integers(0, 3), st.sampled_from(CELLS)), max_size=1
    ),
    lines=st.lists(st.tuples(st.integers(0, 120), st.sampled_from(LINES)), max_size=1),
    block=st.sampled_from([700, 2**21]),
)
def test_the_same_values_and_errors(
    write, monkeypatch, first, marks, has_names, cells, lines, block
):
    values = np.random.default_rng(0).normal(size=(120, 3)).round(4).astype(str)
    rows = [
        [label, *np.char.replace(row, ".", marks[1])]
        for label, row in zip(FIRSTS[first], values, strict=True)
    ]
    for row in rows if has_names else []:
        row[3] = '"some name"'
    for row, column, cell in cells:
        rows[row][column] = cell
    body = [marks[0].join(row) for row in rows]
    for row, line in lines:
        body.insert(row, line.replace(",", marks[0]))
    path = write("\n".join([marks[0].join(["date", *"abc"]), *body, ""]))
    with monkeypatch.context() as patch:
        patch.setattr(text, "RUN_CHARACTERS", block)
        patch.setattr(text, "RUN_LINES", 1)
        quick = outcome(path)
        patch.setattr(plain, "LEAST_CELLS", 0)
        assert quick == outcome(path)
        patch.setattr(text, "LEAST_LINES", 10**9)
        assert quick == outcome(path)


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_arrow_reads_a_plain_file_exactly(write, monkeypatch, line_end):
    values = np.random.default_rng(0).normal(size=(500, 3))
    values[7, 1] = np.nan
    frame = pd.DataFrame(values, pd.date_range("2001", periods=500, freq="h"), list("abc"))
    read, rows = plain.PlainReader.read, []

    def counted(self, run):
        labels, numbers = read(self, run)
        rows.append(len(numbers))
        return labels, numbers

    monkeypatch.setattr(plain.PlainReader, "read", counted)
    monkeypatch.setattr(text, "RUN_CHARACTERS", 1)
    panel = read_panel(write(frame[::-1].to_csv(lineterminator=line_end)))
    np.testing.assert_array_equal(panel, values)
    assert len(rows) > 1
    assert sum(rows) > 480
