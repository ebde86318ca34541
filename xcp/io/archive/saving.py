"""Save a result, all or nothing, and open it again."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

import xarray as xr
from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem

from xcp.errors import InputError, StoreError
from xcp.io.archive.result_format import MANIFEST, ROOT_FILE, from_files, to_files, verified_files
from xcp.io.files import PathLike, flush_to_disk, refuse_existing, resolve, scratch_beside
from xcp.io.swap import move_into_place

# Where folders cannot be swapped, a whole copy stands here while the store itself is rewritten.
_PENDING = ".xcp-pending"


def save_result(result: xr.Dataset, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a result to a Zarr store. If the save is cut short, the old result is still whole.

    Parameters
    ----------
    result : xarray.Dataset
        The result of a scan or of dating. A lazy one is computed once.
    path : str or path
        A path or an fsspec URL.
    overwrite : bool, default False
        Replace a result that is there. Nothing but a result is ever replaced.
    """
    if not isinstance(result, xr.Dataset):
        raise InputError(f"result must be a Dataset, not a {type(result).__name__}.")
    check_target(path, overwrite)
    files = to_files(result.compute())
    check_target(path, overwrite)  # computing may have taken hours
    filesystem, store = resolve(path)
    try:
        # Finish any save that was cut short, since its copy may be the only whole one.
        if interrupted := _pending_files(filesystem, store):
            _write_and_drop_pending(filesystem, store, interrupted)
        _remove(filesystem, store + _PENDING)
        if not (isinstance(filesystem, LocalFileSystem) and _swap_in(Path(store), files)):
            _write(filesystem, store + _PENDING, files)
            _write_and_drop_pending(filesystem, store, files)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error}") from error


def open_result(path: PathLike) -> xr.Dataset:
    """Open a saved result, and check every byte of it.

    Parameters
    ----------
    path : str or path
        A path or an fsspec URL.

    Returns
    -------
    xarray.Dataset
        The result, in memory, identical to the one that was saved.

    Raises
    ------
    StoreError
        If the store is damaged, is not a result, or is of a newer format.

    Examples
    --------
    >>> result = xr.Dataset({"statistic": 7.97}, attrs={"analysis": "scan"})
    >>> save_result(result, "memory://example/nile.zarr", overwrite=True)
    >>> open_result("memory://example/nile.zarr").identical(result)
    True
    """
    filesystem, store = resolve(path)
    if files := _pending_files(filesystem, store):
        return from_files(files)
    if not filesystem.exists(store):
        raise StoreError(f"There is no store at {path}.")
    if filesystem.isfile(store) or filesystem.isfile(f"{store}/zarr.json"):
        raise StoreError(f"{path} is not an xcp result. Panels are opened by xcp.read_panel.")
    return from_files(_read(filesystem, store, os.fspath(path)))


def check_target(path: PathLike, overwrite: bool = False) -> None:
    """Raise now if `save_result` would refuse this path."""
    filesystem, store = resolve(path)
    if isinstance(filesystem, LocalFileSystem):
        folder = next((parent for parent in Path(store).parents if parent.exists()), Path(store))
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(f"Cannot write {path}: {folder} is not a folder open to writing.")
    if not _pending_files(filesystem, store):
        if not filesystem.exists(store) or (filesystem.isdir(store) and not filesystem.ls(store)):
            return
        if not _holds_only_a_result(filesystem, store):
            raise InputError(
                f"{path} exists and is not an xcp result, or holds other files too, so xcp will "
                "not replace it. Choose another path, or remove it yourself."
            )
    if not overwrite:
        raise refuse_existing(path)


def _holds_only_a_result(filesystem: AbstractFileSystem, store: str) -> bool:
    try:
        manifest = json.loads(json.loads(filesystem.cat_file(f"{store}/{ROOT_FILE}"))[MANIFEST])
        own = {f"{store}/{key}" for key in manifest["sha256"]}
    except (OSError, ValueError, KeyError, TypeError):
        return False
    litter = (ROOT_FILE, ".zmetadata", ".DS_Store", "Thumbs.db")
    return all(file in own or file.endswith(litter) for file in filesystem.find(store))


def _read(filesystem: AbstractFileSystem, store: str, name: str) -> dict[str, bytes]:
    return verified_files(lambda key: filesystem.cat_file(f"{store}/{key}"), name)


def _pending_files(filesystem: AbstractFileSystem, store: str) -> dict[str, bytes]:
    pending = store + _PENDING
    try:
        files = _read(filesystem, pending, pending)
        return files | {".zmetadata": filesystem.cat_file(f"{pending}/.zmetadata")}
    except (StoreError, OSError):
        return {}


def _swap_in(target: Path, files: Mapping[str, bytes]) -> bool:
    with scratch_beside(target) as scratch:
        draft = scratch / "result"
        _write(LocalFileSystem(), draft.as_posix(), files)
        return move_into_place(draft, target.resolve())


def _write_and_drop_pending(
    filesystem: AbstractFileSystem, store: str, files: Mapping[str, bytes]
) -> None:
    _write(filesystem, store, files)
    _remove(filesystem, store + _PENDING)


def _write(filesystem: AbstractFileSystem, store: str, files: Mapping[str, bytes]) -> None:
    _remove(filesystem, store)
    # The manifest goes last: a store that has it has everything.
    for key in sorted(files, key=lambda key: (key == ROOT_FILE, key in (".zgroup", ".zmetadata"))):
        file = f"{store}/{key}"
        filesystem.makedirs(file.rpartition("/")[0], exist_ok=True)
        filesystem.pipe_file(file, files[key])
        if isinstance(filesystem, LocalFileSystem):
            flush_to_disk(Path(file))


def _remove(filesystem: AbstractFileSystem, store: str) -> None:
    if not filesystem.exists(store):
        return
    # One by one, because `rm` would read the brackets in a name such as "run[1]" as a pattern.
    for file in sorted(filesystem.find(store), key=lambda file: file.count("/")):
        filesystem.rm_file(file)
    for folder in sorted(filesystem.find(store, withdirs=True), reverse=True):
        if filesystem.exists(folder):
            filesystem.rmdir(folder)
