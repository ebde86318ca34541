"""A compiled reader for lines of ordinary decimals, several times as fast as Arrow's.

Each value is the float nearest to its digits. A short one is a single rounded product or quotient
(Clinger's fast path); a long one is a 128-bit product, after Eisel and Lemire. The reader gives up
at anything else, even a tie between two floats, and its caller then turns to Arrow.
"""

import math
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy import uint64
from numpy.typing import NDArray

from xcp.core.jit import inlined, kernel, plain

EXACT_POWERS = 22  # 10²² is the last that a float holds
LARGEST_POWER = 99
NEWLINE, SPACE, QUOTE, PLUS, MINUS, ZERO, LETTER_E = b'\n "+-0e'


class Powers(NamedTuple):
    """10^q for q from -`LARGEST_POWER`, rounded down to ``(high + low/2⁶⁴)·scale``."""

    high: NDArray
    low: NDArray
    scale: NDArray
    exact: NDArray  # 10^q for q from 0


@cache
def _powers() -> Powers:
    exponents = range(-LARGEST_POWER, LARGEST_POWER + 1)
    scales = [2.0 ** (math.floor(q * math.log2(10)) - 63) for q in exponents]
    pairs = zip(exponents, scales, strict=True)
    halves = [divmod(int(Fraction(10) ** q / Fraction(s) * 2**64), 2**64) for q, s in pairs]
    high, low = np.array(halves, uint64).T.copy()
    exact = np.array([float(10**q) for q in range(EXACT_POWERS + 1)])
    return Powers(high, low, np.array(scales), exact)


@inlined
def _high_word(a: uint64, b: uint64) -> uint64:
    """The upper half of a 128-bit product."""
    half, mask = uint64(32), uint64(2**32 - 1)
    middle = (a >> half) * (b & mask) + ((a & mask) * (b & mask) >> half)
    other = (a & mask) * (b >> half) + (middle & mask)
    return (a >> half) * (b >> half) + (middle >> half) + (other >> half)


@inlined
def _long_decimal(digits: uint64, exponent: int, powers: Powers) -> float:
    """The float nearest to ``digits·10^exponent``; NaN if that is in doubt."""
    if abs(exponent) > LARGEST_POWER:
        return np.nan
    at, one, two = exponent + LARGEST_POWER, uint64(1), uint64(2)
    # The leading zeros; one fewer, and no harm done, if the float rounds up to a power of two.
    unused = uint64(1086 - (np.float64(digits).view(np.int64) >> 52))
    digits <<= unused
    carried = _high_word(digits, powers.low[at])
    lower = digits * powers.high[at] + carried
    upper = _high_word(digits, powers.high[at]) + uint64(lower < carried)
    # The true product is up to 2 more than (upper, lower). An odd last bit stands for all below.
    if lower + two <= two and float((upper - two) | one) != float((upper + two) | one):
        return np.nan
    return float(upper | one) * powers.scale[at] * 2.0**64 / float(one << unused)


@inlined
def _digits(text: NDArray, at: uint64, number: uint64) -> tuple:
    """Append the digits at a place to a number; return it, and the place after them."""
    while ZERO <= text[at] <= ZERO + 9 and number < uint64(10**18):
        number, at = number * uint64(10) + uint64(text[at] - ZERO), at + uint64(1)
    return number, at


@inlined
def _number(text: NDArray, at: uint64, decimal: int, powers: Powers) -> tuple:
    """The number at a place, or NaN; and the place after it."""
    one, exponent = uint64(1), np.int64(0)
    while text[at] == SPACE:
        at += one
    sign = 1.0 - 2.0 * (text[at] == MINUS)
    first = at + uint64(text[at] == MINUS)
    digits, at = _digits(text, first, uint64(0))
    if at == first:
        return np.nan, at
    if text[at] == decimal:
        first = at + one
        digits, at = _digits(text, first, digits)
        exponent = -np.int64(at - first)
    if text[at] | 32 == LETTER_E:
        after = text[at + one]
        first = at + one + uint64(after in (MINUS, PLUS))
        power, at = _digits(text, first, uint64(0))
        if at == first or power > uint64(999):
            return np.nan, at
        exponent += -np.int64(power) if after == MINUS else np.int64(power)
    if not digits:
        return sign * 0.0, at
    if digits >> uint64(53) or abs(exponent) > EXACT_POWERS:
        return sign * _long_decimal(digits, exponent, powers), at
    whole, scale = sign * np.int64(digits), powers.exact[uint64(abs(exponent))]
    return whole / scale if exponent < 0 else whole * scale, at


@inlined
def _cell_end(text: NDArray, at: uint64, delimiter: int) -> uint64:
    """Where a cell ends, or its next quote is."""
    while text[at] not in (delimiter, NEWLINE, QUOTE):
        at += uint64(1)
    return at


@inlined
def _is_among(text: NDArray, start: uint64, stop: uint64, words: NDArray) -> bool:
    """`words` holds each word of up to 7 bytes as one integer, behind a leading 1."""
    packed = 1
    for at in range(start, stop):
        packed = packed << 8 | text[at]
    found = False
    for word in words:
        found |= word == packed
    return found and bool(stop - start < uint64(8))


@kernel
def _read(
    text: NDArray, slots: NDArray, marks: tuple, words: NDArray, powers: Powers, out: tuple
) -> bool:
    """Fill `out`: the values (row × slot), and where labels start and stop (slot × row × 2).

    A column's slot k ≥ 0 is among the values, and ~k among the labels. Every scan of the text
    stops at a line's end, and the text has as many of those as `out` has rows.
    """
    (delimiter, decimal), (values, labels), at, one = marks, out, uint64(0), uint64(1)
    for row in range(len(values)):
        for column in range(len(slots)):
            slot, start = slots[column], at
            if slot >= 0:
                value, at = _number(text, start, decimal, powers)
                if np.isnan(value):
                    at = _cell_end(text, start, delimiter)
                    if not _is_among(text, start, at, words):
                        return False
                values[row, uint64(slot)] = value
            else:
                quoted = uint64(text[at] == QUOTE)
                at = _cell_end(text, start + quoted, delimiter)
                if quoted and text[at] != QUOTE:
                    return False
                labels[~slot, row, 0], labels[~slot, row, 1] = start + quoted, at
                at += quoted
            if text[at] != (delimiter if column + 1 < len(slots) else NEWLINE):
                return False
            at += one
    return True


def _texts(text: pa.Buffer, bounds: NDArray) -> pa.Array:
    """The cells between each row's two bounds."""
    buffers = [None, pa.py_buffer(bounds), text]
    with_gaps = pa.Array.from_buffers(pa.large_string(), bounds.size - 1, buffers)
    return with_gaps.take(np.arange(0, bounds.size, 2)).cast(pa.string())


class DecimalReader:
    def __init__(
        self,
        width: int,
        values: list[int],
        labels: list[int],
        marks: tuple[str, str],
        missing: list[str],
    ) -> None:
        """`values` and `labels` are columns, and `marks` the delimiter and the decimal mark."""
        self._labels, self._n_values, self._marks = labels, len(values), tuple(map(ord, marks))
        self._slots = np.full(width, ~len(labels))  # the other columns share a spare slot
        self._slots[values], self._slots[labels] = np.arange(len(values)), ~np.arange(len(labels))
        words = [word for word in map(str.encode, missing) if len(word) < 8]
        self._words = np.array([int.from_bytes(b"\1" + word, "big") for word in words], np.int64)

    def read(self, text: pa.Buffer, n_lines: int) -> tuple[dict[int, pa.Array], NDArray] | None:
        """The labels by column and the rows × columns of values, of whole lines of ASCII."""
        values = np.empty((n_lines, self._n_values))
        bounds = np.empty((len(self._labels) + 1, n_lines, 2), np.int64)
        data = plain(np.frombuffer(text, np.uint8), np.uint8)
        if not _read(data, self._slots, self._marks, self._words, _powers(), (values, bounds)):
            return None
        return {column: _texts(text, bounds[k]) for k, column in enumerate(self._labels)}, values
