"""Keep BLAS to one thread in tasks that run side by side, and give its threads back after."""

import threading
from collections.abc import Callable, Iterator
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


def _in_passing_thread(action: Callable[[], Any]) -> None:
    """threadpoolctl lets no other thread change a limit while the one that set it lives."""
    thread = threading.Thread(target=action)
    thread.start()
    thread.join()


class _ProcessLimit:
    """The first task in sets the limit, and the last one out lifts it."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._limits: list[Any] = []

    def acquire(self) -> None:
        with self._lock:
            self._holders += 1
            libraries = _libraries()[0]
            if not self._limits and any(each.num_threads > 1 for each in libraries.lib_controllers):
                _in_passing_thread(lambda: self._limits.append(libraries.limit(limits=1)))

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            if self._limits and not self._holders:
                _in_passing_thread(self._limits.pop().restore_original_limits)


_PROCESS_LIMIT = _ProcessLimit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    try:
        _PROCESS_LIMIT.acquire()
        with _libraries()[1].limit(limits=1):
            yield
    finally:
        _PROCESS_LIMIT.release()
