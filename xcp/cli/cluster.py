"""Where a command computes: on threads, on a local cluster, or on one that is running."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from xcp.errors import InputError

CONNECT_SECONDS = 10


def stack(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """One decorator for several options, listed in the order of the help."""

    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


cluster_options = stack(
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    click.option(
        "--workers", type=click.IntRange(min=1), help="Start a local cluster of one-core workers."
    ),
    click.option("--memory-limit", metavar="SIZE", help="Memory for each local worker, as in 2GB."),
)


def _local_cluster(workers: int | None, memory_limit: str | None) -> Any:
    from dask.system import CPU_COUNT
    from dask.utils import parse_bytes
    from distributed import LocalCluster

    try:
        limit = "auto" if memory_limit is None else parse_bytes(memory_limit)
    except ValueError:
        limit = 0
    if limit != "auto" and int(limit) < 5e8:
        raise InputError(
            f"--memory-limit {memory_limit!r} must be a size of 500MB or more, as in 2GB."
        )
    return LocalCluster(
        n_workers=workers or CPU_COUNT,
        threads_per_worker=1,
        memory_limit=limit,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def computing(
    scheduler: str | None, workers: int | None, memory_limit: str | None
) -> Iterator[None]:
    """Make the chosen cluster the active one, and close what was opened for it."""
    is_local = workers is not None or memory_limit is not None
    if scheduler and is_local:
        raise InputError(
            "--workers and --memory-limit start a local cluster: leave out --scheduler."
        )
    with ExitStack() as opened:
        if scheduler or is_local:
            from distributed import Client

            address = scheduler or opened.enter_context(_local_cluster(workers, memory_limit))
            try:
                opened.enter_context(Client(address, timeout=CONNECT_SECONDS))
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No Dask scheduler answers at --scheduler {scheduler!r} ({error}). "
                    "Check the address, or use --workers for a local cluster."
                ) from None
        yield
