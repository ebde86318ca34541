"""Keep two jobs from undoing each other's work on a monitor's stored state."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from xcp.errors import InputError
from xcp.io.locations import Location

REOPENED = "reopened"  # in a state's encoding: it descends from one that was opened from a store


@contextmanager
def locked(store: Location) -> Iterator[None]:
    """Hold a local store for one job. The system lets go when the job ends, however it ends.

    The empty file beside the store stays: were it removed, two jobs could lock two different files.
    """
    if not store.is_local:
        yield
        return
    store.check_writable()
    path = Path(store.path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.with_name(f".{path.name}.lock").open("ab") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(
                f"Another job is using the state {store.name}. Run this one again when it ends."
            ) from None
        yield


def refuse_lost_rows(state: xr.Dataset, stored: xr.Dataset, name: str) -> None:
    """A state may replace a copy of the same monitor only if it holds all of that one's rows."""
    if stored.attrs.get("settings") != state.attrs["settings"] or "panel" not in stored:
        return
    mine = state[["panel", "design"]].isel(row=slice(stored.sizes["row"]))
    if not mine.equals(stored[["panel", "design"]]):
        raise InputError(
            f"Another job has updated the state {name} since it was opened, with rows that this "
            "one lacks. Open it again, and update that."
        )
