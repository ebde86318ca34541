"""Any input as a well-chunked Zarr panel, without holding it in memory."""

import json
import re
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

import dask.array
import numcodecs
import xarray as xr
import zarr
from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem
from zarr.codecs import ZstdCodec

from xcp.errors import InputError
from xcp.io.files import PathLike, refuse_existing, resolve, scratch_beside
from xcp.io.options import ReadOptions
from xcp.io.panel import open_panel
from xcp.io.stores.chunks import panel_chunks, rechunked
from xcp.io.stores.opening import time_dimension
from xcp.io.swap import move_into_place
from xcp.version import __version__

_VERSION_ATTR = "xcp_panel"
_ARRAYS_ATTR = "xcp_arrays"
_METADATA_FILES = r"zarr\.json|\.z(group|array|attrs|metadata)|\.DS_Store|Thumbs\.db"


def convert_panel(
    source: PathLike,
    target: PathLike,
    options: ReadOptions,
    *,
    overwrite: bool = False,
    zarr_format: int = 3,
) -> dict[str, tuple[int, int]]:
    """Write the store, and return the length of each dimension and of its chunks."""
    filesystem, store = resolve(target)
    _check_target(filesystem, store, target, overwrite)
    local = isinstance(filesystem, LocalFileSystem)
    try:
        with scratch_beside(Path(store)) if local else tempfile.TemporaryDirectory() as folder:
            scratch = Path(folder)
            draft = scratch / "panel"
            lengths = _write(open_panel(source, options, scratch), draft, zarr_format)
            _check_target(filesystem, store, target, overwrite)
            if not local:
                _upload(draft, filesystem, store)
            elif not move_into_place(draft, Path(store)):
                shutil.move(store, scratch / "old")
                draft.rename(store)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error}") from error
    return lengths


def _check_target(
    filesystem: AbstractFileSystem, store: str, name: PathLike, overwrite: bool
) -> None:
    if not filesystem.exists(store) or (filesystem.isdir(store) and not filesystem.ls(store)):
        return
    for root in "zarr.json", ".zattrs":
        try:
            metadata = json.loads(filesystem.cat_file(f"{store}/{root}"))
        except (OSError, ValueError):
            continue
        attributes = metadata.get("attributes", metadata)
        if _VERSION_ATTR in attributes and _holds_only(
            filesystem, store, attributes.get(_ARRAYS_ATTR, [])
        ):
            if not overwrite:
                raise refuse_existing(name)
            return
    raise InputError(
        f"{name} exists and was not written by `xcp convert`, or holds other files too, so xcp "
        "will not replace it. Choose another path, or remove it yourself."
    )


def _holds_only(filesystem: AbstractFileSystem, store: str, arrays: list[str]) -> bool:
    folders = "|".join(map(re.escape, arrays))
    own = re.compile(
        rf"{_METADATA_FILES}|({folders})/((c/)?[\d./]+|c|([\d/c]+/)?({_METADATA_FILES}))"
    )
    return all(own.fullmatch(file.removeprefix(f"{store}/")) for file in filesystem.find(store))


def _write(panel: xr.DataArray, path: Path, zarr_format: Any) -> dict[str, tuple[int, int]]:
    if (time := time_dimension(panel)) is not None:
        panel = panel.transpose(time, ...)
    chunks = panel_chunks(panel.shape, panel.dtype.itemsize)
    name = "panel" if panel.name is None else str(panel.name)
    dataset = _storable_labels(panel).drop_encoding().to_dataset(name=name)
    # The checksum in each frame is what turns a flipped bit into an error.
    codec = (ZstdCodec if zarr_format == 3 else numcodecs.Zstd)(level=1, checksum=True)
    encoding: dict[Any, dict[str, Any]] = {
        key: {"compressors": [codec]} for key in dataset.variables
    }
    encoding[name]["chunks"] = chunks
    template = dataset.copy(
        data={name: dask.array.empty(panel.shape, dtype=panel.dtype, chunks=chunks)}
    )
    with warnings.catch_warnings():
        # Consolidated metadata is not yet in the format 3 standard, but xarray warns without it.
        warnings.filterwarnings("ignore", "Consolidated metadata|The codec `vlen-utf8`")
        template.assign_attrs(
            {_VERSION_ATTR: __version__, _ARRAYS_ATTR: list(map(str, dataset.variables))}
        ).to_zarr(
            path, zarr_format=zarr_format, encoding=encoding, write_empty_chunks=True, compute=False
        )
    with zarr.config.set({"array.write_empty_chunks": True}):
        array = zarr.open_array(path / name, mode="r+")
    for region, block in rechunked(panel.data, chunks, path.parent):
        array[region] = block
    return dict(zip(map(str, panel.dims), zip(panel.shape, chunks, strict=True), strict=True))


def _storable_labels(panel: xr.DataArray) -> xr.DataArray:
    """Fixed-width text has no standard in format 3."""
    text = {
        name: c.variable.astype(object) for name, c in panel.coords.items() if c.dtype.kind in "UT"
    }
    return panel.assign_coords(text)


def _upload(draft: Path, filesystem: AbstractFileSystem, store: str) -> None:
    """Object stores cannot rename, so the files that make a folder a store go first and last."""
    if filesystem.exists(store):
        for file in sorted(filesystem.find(store), key=lambda file: file.count("/")):
            filesystem.rm_file(file)
    files = [file for file in draft.rglob("*") if file.is_file()]
    for file in sorted(files, key=lambda file: (file.parent == draft, file.name == ".zgroup")):
        remote = f"{store}/{file.relative_to(draft).as_posix()}"
        filesystem.makedirs(remote.rpartition("/")[0], exist_ok=True)
        filesystem.put_file(str(file), remote)
