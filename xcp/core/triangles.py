"""Upper triangular matrices, by NumPy's BLAS alone.

SciPy's wheels bring a second BLAS. Once woken, its threads spin on the cores that NumPy's need, and
two cores are then no faster than one. So it only sees blocks that are too small to wake them.
"""

import numpy as np
from scipy.linalg import lapack

from xcp.core.rows import Floats

SMALL_BLOCK = 128
COLUMN_BLOCK = 192


def invert_triangle(triangle: Floats) -> Floats:
    if len(triangle) <= SMALL_BLOCK:
        return lapack.dtrtri(triangle)[0]
    half, inverse = len(triangle) // 2, np.zeros(triangle.shape)
    first = inverse[:half, :half] = invert_triangle(triangle[:half, :half])
    second = inverse[half:, half:] = invert_triangle(triangle[half:, half:])
    inverse[:half, half:] = -(first @ triangle[:half, half:]) @ second
    return inverse


def inverse_root(gram: Floats) -> Floats:
    """An upper triangle T with ``T' gram T = I``."""
    return invert_triangle(np.linalg.cholesky(gram).T)


def times_triangle(table: Floats, triangle: Floats) -> Floats:
    """``table @ triangle``, without multiplying by most of the zeros."""
    product = np.empty(table.shape)
    for first in range(0, len(triangle), COLUMN_BLOCK):
        stop = first + COLUMN_BLOCK
        np.matmul(table[:, :stop], triangle[:stop, first:stop], out=product[:, first:stop])
    return product
