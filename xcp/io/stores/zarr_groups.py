"""Zarr stores as panels. An absent chunk is missing values, or else an error, but never numbers."""

import base64
import json
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice, takewhile
from typing import Any

import numpy as np
import xarray as xr
import zarr

from xcp.errors import InputError
from xcp.io.locations import Location
from xcp.io.stores.lazy import AbsentChunkError, Group, damage_naming, decoded, with_inherited
from xcp.io.stores.masks import VALID_RANGE
from xcp.io.stores.zarr_store import ReadingStore

# The root attributes of a store from `xcp convert`.
VERSION_ATTR = "xcp_panel"
ARRAYS_ATTR = "xcp_arrays"
GROUP_OR_ARRAY = ("zarr.json", ".zgroup", ".zarray")
# From a group with dimensions that have no names, or one that cannot be listed.
_NOT_A_DATASET = (KeyError, FileNotFoundError, PermissionError)


def is_zarr(location: Location) -> bool:
    for file in (location / name for name in GROUP_OR_ARRAY):
        # A public store may refuse to say what it lacks, and a web server may answer any path.
        with suppress(OSError if location.is_web else PermissionError):
            if file.kind() == "file" and (not file.is_web or _is_metadata(file)):
                return True
    return False


def _is_metadata(file: Location) -> bool:
    return file.first_bytes(64).lstrip().startswith(b"{") and b"zarr_format" in file.read()


def converted_arrays(location: Location) -> list[str] | None:
    """The arrays of a store that `xcp convert` wrote; None for anything else."""
    for root in "zarr.json", ".zattrs":
        with suppress(FileNotFoundError, ValueError, AttributeError):
            metadata = json.loads((location / root).read())
            if VERSION_ATTR in (attributes := metadata.get("attributes", metadata)):
                return attributes.get(ARRAYS_ATTR, [])
    return None


def zarr_groups(location: Location, fill_absent: bool) -> Iterator[Group]:
    """Open a group, and then, as they are asked for, the groups below it. Or open one array."""
    with damage_naming(location):
        node = zarr.open(ReadingStore(location), mode="r")
        if isinstance(node, zarr.Array):
            yield "", _one_array(location, node, fill_absent)
            return
        yield "", _open_group(location, fill_absent)
        for path in sorted(_paths_below(node)):
            yield path, _open_group(location / path, fill_absent)


def _paths_below(group: zarr.Group) -> Iterator[str]:
    for _, child in group.groups():
        yield child.path
        yield from _paths_below(child)


def _open_group(
    location: Location, fill_absent: bool, lengths: dict[str, int] | None = None
) -> xr.Dataset:
    stored, checks = _stored(location, fill_absent, lengths)
    if stored.sizes.keys() - stored.variables.keys():
        stored = with_inherited(stored, _ancestors(location, fill_absent))
    dataset = decoded(stored, location, checks)
    # A store lists its variables in no fixed order, and their numbers must not change.
    return dataset[sorted(dataset.data_vars, key=str)]


def _ancestors(location: Location, fill_absent: bool) -> Iterator[xr.Dataset]:
    for above, _ in takewhile(lambda parent: is_zarr(parent[0]), location.parents()):
        with suppress(*_NOT_A_DATASET):
            yield _stored(above, fill_absent)[0]


def _stored(
    location: Location, fill_absent: bool, lengths: dict[str, int] | None = None
) -> tuple[xr.Dataset, dict[str, Any]]:
    """A group, undecoded, without the arrays whose dimensions contradict `lengths`."""
    group = zarr.open_group(ReadingStore(location), mode="r")
    arrays, lengths = dict(group.arrays()), lengths or {}
    converted = VERSION_ATTR in group.attrs
    strict = {
        name: array
        for name, array in arrays.items()
        # A lone label that equals the fill value, such as member 0, is never written.
        if not fill_absent and (converted or (array.size > 1 and not _may_lack_chunks(array)))
    }
    stored = xr.open_zarr(
        ReadingStore(location, (f"{name}/" for name in strict)),
        chunks=None,
        consolidated=group.metadata.consolidated_metadata is not None,
        zarr_format=group.metadata.zarr_format,
        decode_cf=False,
        drop_variables=[
            name
            for name, array in arrays.items()
            if any(lengths.get(dim, n) != n for dim, n in _lengths(array).items())
        ],
    )
    if converted:  # its values are unpacked already, which their range may not be
        for variable in stored.variables.values():
            variable.attrs = {k: v for k, v in variable.attrs.items() if k not in VALID_RANGE}
    return stored, _shard_checks(strict)


def _one_array(location: Location, array: zarr.Array, fill_absent: bool) -> xr.Dataset:
    """With the labels of its group, if it has one."""
    dims = _dimensions(array)
    for parent, name in islice(location.parents(), 1):
        if dims and is_zarr(parent):
            with suppress(*_NOT_A_DATASET):
                group = _open_group(parent, fill_absent, _lengths(array))
                return xr.Dataset({name: group.data_vars[name]})
    if not dims and array.ndim > 2:
        raise InputError(f"its {array.ndim} dimensions have no names. Save it with xarray.")
    strict = {} if fill_absent or _may_lack_chunks(array) else {"panel": array}
    array = zarr.open_array(ReadingStore(location, [""] if strict else []), mode="r")
    attrs = {key: value for key, value in array.attrs.items() if key != "_ARRAY_DIMENSIONS"}
    dims = dims or ("time", "asset")[: array.ndim]
    variable = xr.Variable(
        dims,
        xr.core.indexing.LazilyIndexedArray(xr.backends.zarr.ZarrArrayWrapper(array)),
        attrs | _missing_marks(array),
        {"preferred_chunks": dict(zip(dims, array.chunks, strict=True))},
    )
    return decoded(xr.Dataset({"panel": variable}), location, _shard_checks(strict))


def _dimensions(array: zarr.Array) -> Any:
    dims: Any = getattr(array.metadata, "dimension_names", None)
    return (dims if dims and all(dims) else None) or array.attrs.get("_ARRAY_DIMENSIONS")


def _lengths(array: zarr.Array) -> dict[str, int]:
    return dict(zip(_dimensions(array) or (), array.shape, strict=False))


def _missing_marks(array: zarr.Array) -> dict[str, Any]:
    """As xarray stores them: in format 2 as the fill value, and in 3 with floats in base 64."""
    marks: dict[str, Any] = {
        key: array.attrs[key] for key in ("_FillValue", "missing_value") if key in array.attrs
    }
    if isinstance(text := marks.get("_FillValue"), str) and array.dtype.kind == "f":
        is_base64 = text.endswith("=")
        marks["_FillValue"] = np.frombuffer(base64.b64decode(text))[0] if is_base64 else float(text)
    # 0 is Zarr's default, and says nothing about what is missing.
    if array.metadata.zarr_format == 2 and array.fill_value and _dimensions(array):
        marks["_FillValue"] = array.fill_value
    return marks


def _may_lack_chunks(array: zarr.Array) -> bool:
    """Whether an absent chunk reads as NaN, as land does in a store of the sea. Labels may not."""
    fill, dims = array.fill_value, _dimensions(array)
    if fill is None or array.dtype.kind not in "fiu" or list(dims or ()) == [array.basename]:
        return False
    return bool(np.isnan(fill)) or any(fill in np.ravel(m) for m in _missing_marks(array).values())


def _shard_checks(arrays: dict[str, zarr.Array]) -> dict[str, Any]:
    checks = {}
    for name, array in arrays.items():
        metadata: dict[str, Any] = array.metadata.to_dict()
        is_sharded = any(
            codec["name"] == "sharding_indexed" for codec in metadata.get("codecs", ())
        )
        if is_sharded and array.dtype.kind in "fiub":
            other_fill = array.dtype.type(not array.fill_value).item()
            twin = zarr.Array.from_dict(array.store_path, metadata | {"fill_value": other_fill})
            checks[name] = partial(_refuse_unwritten, twin, array.fill_value)
    return checks


def _refuse_unwritten(twin: zarr.Array, fill: Any, key: Any, stored: np.ndarray) -> None:
    """No file is missing when a shard lacks a chunk. But its cells change with the fill value."""
    filled = np.isnan(stored) if np.isnan(fill) else stored == fill
    if filled.any() and (np.asarray(twin[key])[filled] == twin.fill_value).any():
        raise AbsentChunkError(f"a chunk within a shard of {twin.basename or 'its array'}")
