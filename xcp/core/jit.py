"""How every kernel is compiled, and where its machine code is kept."""

import contextlib
import hashlib
import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.typing import DTypeLike, NDArray

CACHE_LINE = 64


@cache
def _cache_folder() -> str:
    """A folder named for all kernel sources: Numba misses edits to callees in other files."""
    core = Path(__file__).parent
    digest = hashlib.sha256()
    for source in sorted((core / "scan" / "kernels").glob("*.py")):
        digest.update(source.read_bytes())
    parent = Path(numba.config.CACHE_DIR or core / "__pycache__")  # type: ignore[attr-defined]
    return str(parent / f"xcp-{digest.hexdigest()[:12]}")


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call, serial and without the GIL, so that Dask's threads run in parallel.

    Give a kernel one signature only (see `plain`): processes that compile at once then write the
    same cache entry, and cannot mix theirs up.
    """
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, _cache_folder()
    try:
        # With nowhere to write, each process compiles for itself.
        with contextlib.suppress(RuntimeError):
            dispatcher.enable_caching()
    finally:
        config.CACHE_DIR = users_folder
    return dispatcher


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel. It cannot allocate, and so pays for no reference counts."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", **options)(function)  # type: ignore[call-overload]


def plain(array: NDArray[Any], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """The contiguous, writable array that kernels are compiled for; a copy only if need be."""
    return np.require(array, dtype, ["C", "W", "A", "E"])


def plain_fields(fields: Any) -> Any:
    """A named tuple with all its arrays `plain`: those that crossed a cluster are read-only."""
    if isinstance(fields, tuple):
        return type(fields)(*map(plain_fields, fields))
    return plain(fields, fields.dtype) if isinstance(fields, np.ndarray) else fields


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(n_bytes + CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % CACHE_LINE
    return raw[skip : skip + n_bytes].view(dtype).reshape(shape)
