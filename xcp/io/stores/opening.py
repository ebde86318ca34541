"""Zarr and netCDF panels, opened lazily. A chunk that is damaged or absent is an error."""

import math
import uuid
from typing import Any

import dask.array as da
import fsspec
import numpy as np
import xarray as xr
import zarr
from fsspec.implementations.local import LocalFileSystem
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from xcp.errors import InputError, StoreError, import_extra
from xcp.io.options import ReadOptions, choose_table, option, some
from xcp.io.sources import InputFile
from xcp.io.stores.chunks import panel_chunks
from xcp.io.stores.times import DECODING
from xcp.io.tables.numbers import MissingMarks

_METADATA = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata")


class _AbsentChunkError(Exception):
    """Not a KeyError or an OSError, which Zarr would take for a chunk of fill values."""


class _StrictStore(WrapperStore):
    exempt: frozenset[str] = frozenset()

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await self._store.get(key, prototype, byte_range)
        if content is None and not key.endswith(_METADATA) and key.split("/")[0] not in self.exempt:
            raise _AbsentChunkError(key)
        return content


class _Guarded:
    """An array whose failures name its store, on whichever worker they happen."""

    def __init__(self, array: Any, store: str) -> None:
        self._array, self._store = array, store
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim

    def __getitem__(self, key: Any) -> np.ndarray:
        try:
            return np.asarray(self._array[key])
        except MemoryError:
            raise
        except Exception as error:  # each codec fails in its own way
            raise _damage(self._store, error) from None


def is_zarr(filesystem: fsspec.AbstractFileSystem, path: str) -> bool:
    return any(filesystem.isfile(f"{path}/{name}") for name in _METADATA[:3])


def _zarr_store(filesystem: fsspec.AbstractFileSystem, path: str) -> Any:
    if isinstance(filesystem, LocalFileSystem):
        return LocalStore(path, read_only=True)
    return FsspecStore.from_mapper(filesystem.get_mapper(path), read_only=True)


def open_zarr(
    filesystem: fsspec.AbstractFileSystem, path: str, name: str, fill_absent: bool
) -> xr.Dataset:
    try:
        store = _zarr_store(filesystem, path)
        node = zarr.open(store, mode="r")
        if not fill_absent:
            store = _StrictStore(store)
        if isinstance(node, zarr.Array):
            return _bare_array(zarr.open_array(store, mode="r"), name)
        if not fill_absent:
            # A lone label that equals the fill value, such as member 0, is never written.
            store.exempt = frozenset(key for key, array in node.arrays() if array.size == 1)
        dataset = xr.open_zarr(
            store,
            chunks=None,
            consolidated=node.metadata.consolidated_metadata is not None,
            **DECODING,
        )
        # A store lists its variables in no fixed order, and their numbers must not change.
        return _guard(dataset[sorted(dataset.data_vars, key=str)], name)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise _damage(name, error) from error


def open_netcdf(file: InputFile, name: str) -> xr.Dataset:
    netcdf4 = import_extra("netCDF4", "netcdf", "Reading netCDF")
    with file.open() as stream:
        in_place = isinstance(file.filesystem, LocalFileSystem) and hasattr(stream, "autocommit")
        content = None if in_place else stream.read()
    try:
        if content is None:
            dataset = xr.open_dataset(file.path, engine="netcdf4", cache=False, **DECODING)
        else:
            store = xr.backends.NetCDF4DataStore(netcdf4.Dataset("packed", memory=content))
            dataset = xr.load_dataset(store, **DECODING)
        return _guard(dataset, name)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"it is not readable as netCDF ({error}).") from error


def variables(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """The arrays of numbers that could be a panel."""
    found = {
        str(name): array
        for name, array in dataset.data_vars.items()
        if array.ndim and array.dtype.kind in "fiub"
    }
    if not found:
        raise InputError("it holds no array of numbers. If it has groups, give a group's path.")
    return found


def select_panel(dataset: xr.Dataset, options: ReadOptions) -> xr.DataArray:
    if "analysis" in dataset.attrs and "format_version" in dataset.attrs and options.table is None:
        raise InputError("it is a result, not a panel. Open it with xcp.open_result (xcp show).")
    found = variables(dataset)
    arrays = list(found.values())
    series = all(array.ndim == 1 and array.dims == arrays[0].dims for array in arrays)
    if options.table is None and len(arrays) > 1 and series and "asset" not in dataset.coords:
        panel = dataset[list(found)].to_dataarray("asset").transpose(..., "asset")
    else:
        panel = arrays[choose_table(list(found), options.table)]
    time = time_dimension(panel)
    if options.columns is not None:
        panel = _pick_columns(panel, time, list(options.columns))
    if options.na_values:
        codes = np.array(MissingMarks(options.na_values).codes)
        panel = panel.where(~panel.isin(codes.astype(np.result_type(panel.dtype, np.float32))))
    index = panel.indexes.get(time)
    ordered = index is not None and len(index) > 1 and not isinstance(index[0], str)
    if ordered and panel.indexes[time].is_monotonic_decreasing:
        panel = panel.isel({time: slice(None, None, -1)})
    return panel


def time_dimension(panel: xr.DataArray) -> str | None:
    if "time" in panel.dims:
        return "time"
    dated = [
        str(name)
        for name, index in panel.indexes.items()
        if name in panel.dims and (index.dtype.kind == "M" or isinstance(index, xr.CFTimeIndex))
    ]
    return dated[0] if dated else None


def _pick_columns(panel: xr.DataArray, time: str | None, columns: list[str]) -> xr.DataArray:
    others = [dim for dim in panel.dims if dim != time]
    if len(others) != 1:
        raise InputError(f"{option('columns')} needs one dimension beside time, not {others}.")
    known = {str(label): place for place, label in enumerate(panel[others[0]].values)}
    if unknown := [column for column in columns if str(column) not in known]:
        raise InputError(f"it has no columns {some(unknown)}, only {some(list(known), 20)}.")
    return panel.isel({others[0]: [known[str(column)] for column in columns]})


def _bare_array(array: zarr.Array, name: str) -> xr.Dataset:
    dims = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    if not dims and array.ndim > 2:
        raise InputError(f"its {array.ndim} dimensions have no names. Save it with xarray.")
    dims = dims or ("time", "asset")[: array.ndim]
    return xr.Dataset({"panel": (dims, _lazy(array, array.chunks, name))})


def _guard(dataset: xr.Dataset, name: str) -> xr.Dataset:
    guarded = dataset.copy()
    for coordinate in guarded.coords.values():
        coordinate.variable.load()
    for key, array in dataset.data_vars.items():
        if array.ndim and array.dtype.kind in "fiub":
            preferred = array.encoding.get("preferred_chunks", {})
            chunks = tuple(preferred.get(dim) for dim in array.dims)
            # netCDF files are often cut into single dates, too small to be worth a task each.
            if None in chunks or ("chunksizes" in array.encoding and math.prod(chunks) < 2**18):
                chunks = panel_chunks(array.shape, array.dtype.itemsize)
            guarded[key] = array.variable.copy(data=_lazy(array.variable, chunks, name))
    return guarded.drop_encoding()


def _lazy(array: Any, chunks: Any, store: str) -> Any:
    # A fresh name for each opening: a store's path and dates do not change when a chunk does.
    return da.from_array(
        _Guarded(array, store),
        chunks=chunks,
        name=f"read-panel-{uuid.uuid4().hex}",
        meta=np.empty((0,) * array.ndim, array.dtype),
        fancy=False,
    )


def _damage(store: str, error: BaseException) -> StoreError:
    # xarray wraps what goes wrong while it decodes dates.
    cause: BaseException | None = error
    absent = None
    while cause is not None:
        absent = cause if isinstance(cause, _AbsentChunkError) else absent
        cause = cause.__cause__ or cause.__context__
    if absent is not None:
        return StoreError(
            f"The store {store} lacks its chunk {absent}. Restore it from a copy; or, if its "
            "writer left out chunks that hold only the fill value, pass "
            f"{option('fill_absent', True)}."
        )
    return StoreError(
        f"The store {store} is damaged ({type(error).__name__}: {error}). "
        "Restore it from a copy, or write it again."
    )
