"""No output may touch an input, however the two are spelt."""

from xcp.errors import InputError
from xcp.io.locations import (
    Location,
    PathLike,
    StorageOptions,
    last_link,
    last_link_options,
    resolve,
)
from xcp.io.stores.replacing import PENDING

_LOCAL = ("file://", "local://")


def refuse_overlap(output: Location, source: PathLike, options: StorageOptions = None) -> None:
    """Raise if `output` is the input `source`, lies within it, or holds it."""
    if output.is_local and "://" in (url := last_link(str(source))) and not url.startswith(_LOCAL):
        return
    read = resolve(last_link(str(source)), last_link_options(str(source), options))
    for written in output, output.suffixed(PENDING):
        if written.contains(read) or read.contains(written):
            raise InputError(
                f"One place is named twice: the output {output.name} is the input {read.name}, "
                "or one holds the other. Give the output a path of its own."
            )
