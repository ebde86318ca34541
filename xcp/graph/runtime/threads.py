"""Keep BLAS to one thread in tasks that run side by side, and give its threads back after."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> tuple[ThreadpoolController, ThreadpoolController]:
    """The BLAS libraries whose limit is the whole process's, and those where it is a thread's."""
    import scipy.linalg  # noqa: F401  # its BLAS must be loaded to be found

    blas = ThreadpoolController().select(user_api="blas")
    by_process = blas.select(threading_layer="pthreads")
    shared = {library["filepath"] for library in by_process.info()}
    rest = [library["filepath"] for library in blas.info() if library["filepath"] not in shared]
    return by_process, blas.select(filepath=rest)


def _set_threads(library: Any, count: int) -> None:
    # threadpoolctl ignores all threads but the last to set a limit, such as the user's own. Tasks
    # only ever lower that limit, and put it back.
    free_control = getattr(library, "clear_controlling_thread", lambda force: None)
    free_control(force=True)
    library.set_num_threads(count)
    free_control(force=True)


class _ProcessLimit:
    """The first task in sets the limit, and the last one out lifts it."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._lowered: list[tuple[Any, int]] = []

    def acquire(self) -> None:
        with self._lock:
            self._holders += 1
            for library in _libraries()[0].lib_controllers if self._holders == 1 else []:
                if (count := library.num_threads) > 1:
                    self._lowered.append((library, count))
                    _set_threads(library, 1)

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            while self._lowered and not self._holders:
                _set_threads(*self._lowered.pop())


_PROCESS_LIMIT = _ProcessLimit()


def blas_threads() -> int:
    """How many threads BLAS may use just now, which is one on a worker or beside another task."""
    counts = (found.num_threads for kind in _libraries() for found in kind.lib_controllers)
    return min(counts, default=1)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    try:
        _PROCESS_LIMIT.acquire()
        with _libraries()[1].limit(limits=1):
            yield
    finally:
        _PROCESS_LIMIT.release()
