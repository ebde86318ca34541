"""Random panels in random dialects, and random damage."""

import csv
import gzip
import io
import warnings

import numpy as np
import pandas as pd
from fsspec.implementations.memory import MemoryFileSystem
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.io.samples import assert_panel
from tests.io.tables.test_french import FIXED_WIDTH, LIBRARY_FILE
from tests.io.tables.test_layout import SAME_PANEL
from xcp.errors import InputError
from xcp.io.panel import read_panel

NAMES = st.sampled_from(["NA", "001", "1e5", "=1+1", "a,b", 'say "x"', "Größe", "x;y", "Lo 30"])
VALUES = st.floats(allow_infinity=False).filter(lambda value: value not in (-99.99, -999))


def read_bytes(content, **options):
    MemoryFileSystem().pipe_file("/properties/panel.csv", content)
    return read_panel("memory://properties/panel.csv", **options)


@settings(max_examples=60)
@given(st.data())
def test_a_random_panel_in_a_random_dialect_reads_back_equal(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    names = data.draw(st.lists(NAMES, min_size=1, max_size=4, unique=True))
    row = st.lists(VALUES, min_size=len(names), max_size=len(names))
    values = data.draw(st.lists(row, min_size=2, max_size=8))
    values[0][0] = 0.5  # one number that shows the decimal mark
    start = pd.Timestamp(data.draw(st.integers(1700, 2100)), data.draw(st.integers(1, 12)), 25)
    days = pd.date_range(start, periods=len(values), freq=pick("D", "7D", "ME"))
    layout = pick("%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y")
    decimal, missing = pick(".", ","), pick("", "NA", "#N/A", "-99.99")
    rows = [
        [day.strftime(layout)]
        + [(missing if np.isnan(x) else repr(x)).replace(".", decimal) for x in row]
        for day, row in zip(days, values, strict=True)
    ][:: pick(1, -1)]
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=pick(",", ";", "\t", "|"),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
        lineterminator=pick("\n", "\r\n", "\r"),
    )
    writer.writerows(pick([], [["Returns, 2024"], []], [["Source", "Bank"], ["Rows", "8"], []]))
    writer.writerows([[pick("date", "Date", ""), *names], *rows, *pick([], [[], ["The end"]])])
    content = text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    assert_panel(read_bytes(pick(bytes, gzip.compress)(content)), list(days), names, values)


@settings(max_examples=150)
@given(
    st.sampled_from([LIBRARY_FILE, FIXED_WIDTH, *SAME_PANEL.values()]),
    st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 12),
            st.binary(max_size=3)
            | st.text('0189,;.-"\n\t %#e:/Q\u0663', max_size=5).map(str.encode),
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_mangled_text_gives_a_panel_or_our_own_error(text, edits):
    content = text.encode()
    for where, cut, insert in edits:
        place = int(where * len(content))
        content = content[:place] + insert + content[place + cut :]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            panel = read_bytes(content)
    except InputError:
        return
    assert panel.dims == ("time", "asset")
    assert panel.dtype == float
    assert panel.size
    assert panel.indexes["time"].is_unique


@settings(max_examples=100)
@given(st.booleans(), st.integers(0, 11), st.integers(0, 20), st.text('05,;.-x #"', max_size=4))
def test_a_typo_in_one_row_never_costs_another_row(dated, row, place, typo):
    lines = [f"2024-{month:02}-28," * dated + f"{month}.25,-{month}.5" for month in range(1, 13)]
    lines[row] = lines[row][:place] + typo + lines[row][place + 2 :]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            panel = read_bytes("\n".join(["date," * dated + "a,b", *lines]).encode())
    except InputError:
        return
    assert panel.asset.values.tolist() == ["a", "b"]
    intact = {(month + 0.25, -month - 0.5) for month in range(1, 13) if month != row + 1}
    assert intact <= set(map(tuple, panel.values))
