"""The compiled reader of decimals, against Python's `float`."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from xcp.io.tables.decimals import DecimalReader


def read(cells):
    text = pa.py_buffer("".join(f"x,{cell}\n" for cell in cells).encode())
    found = DecimalReader(2, [1], [0], (",", "."), ["", "NA"]).read(text, len(cells))
    return found and found[1][:, 0]


def bits(values):
    return np.array(values, float).view(np.int64).tolist()


@pytest.mark.parametrize("layout", ["{!r}", "{:.6E}", "{:.17g}", "{:.18e}", "{:.15g}"])
def test_floats_as_programs_write_them(layout):
    rng = np.random.default_rng(0)
    values = rng.normal(size=20_000) * 10.0 ** rng.integers(-70, 12, 20_000)
    cells = [*map(layout.format, [*values.tolist(), 0.0, -0.0, 0.5, 1.0])]
    assert bits(read(cells)) == bits(list(map(float, cells)))


@pytest.mark.parametrize("power", range(53, 64))
def test_whole_numbers_round_to_the_nearest_or_near_a_tie_are_passed_on(power):
    half = 2 ** (power - 53)
    for number in (2**power + k * half + off for k in range(-2, 4) for off in (-1, 0, 1)):
        found = read([number])
        is_near_tie = float(number - 2) != float(number + 2)
        assert (found is None and is_near_tie) or found[0] == float(number)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.text("0123456789", min_size=1, max_size=24), st.integers(0, 24), st.integers(-130, 130))
def test_any_digits_are_right_or_passed_on(digits, point, exponent):
    cell = f"{digits[:point]}.{digits[point:]}e{exponent}"
    found = read([cell])
    assert found is None or bits(found) == bits([float(cell)])


@pytest.mark.parametrize("cell", ["1,2", "1.2.3", "1e", "-", "1 ", "1%", '"1"', "NAN", "1e999"])
def test_anything_else_is_passed_on(cell):
    assert read(["1", cell, "2"]) is None


def test_labels_gaps_and_columns_that_are_left_out():
    text = pa.py_buffer(b'"a b";9;1,5;;\nc;x; -2;NA;z\n')
    labels, values = DecimalReader(5, [3, 2], [0, 4], (";", ","), ["", "NA"]).read(text, 2)
    assert {k: v.to_pylist() for k, v in labels.items()} == {0: ["a b", "c"], 4: ["", "z"]}
    np.testing.assert_array_equal(values, [[np.nan, 1.5], [np.nan, -2]])
