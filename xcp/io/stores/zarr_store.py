"""The files that Zarr reads: from any location, and with an absent chunk as an error."""

import asyncio
import threading
from collections.abc import AsyncIterator, Iterable
from typing import Any

from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store

from xcp.io.locations import Location
from xcp.io.stores.lazy import AbsentChunkError

_METADATA = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata")
# fsspec's caches let one thread read a file that another is still fetching.
_CACHE_LOCKS = [threading.Lock() for _ in range(32)]


class ReadingStore(Store):
    """Read-only. `required` holds the prefixes of the keys whose chunks must all be there.

    It wraps none of Zarr's own stores, whose other ways of reading would bypass `get`.
    """

    supports_writes = supports_deletes = supports_partial_writes = False  # type: ignore[assignment]
    supports_listing = True

    def __init__(self, location: Location, required: Iterable[str] = ()) -> None:
        super().__init__(read_only=True)
        self._location, self._required = location, tuple(required)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __repr__(self) -> str:
        return self._location.name

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        is_chunk = not key.endswith(_METADATA)
        try:
            content = await asyncio.to_thread(self._read, key, byte_range)
        except FileNotFoundError:
            content = None
        if content is None and is_chunk and key.startswith(self._required):
            raise AbsentChunkError(f"its chunk {key}")
        if content == b"" and is_chunk:
            raise EOFError(f"its chunk {key} is empty")
        return None if content is None else prototype.buffer.from_bytes(content)

    def _read(self, key: str, byte_range: Any) -> bytes:
        file, start, end = self._location / key, None, None
        if isinstance(byte_range, RangeByteRequest):
            start, end = byte_range.start, byte_range.end
        elif isinstance(byte_range, OffsetByteRequest):
            start = byte_range.offset
        elif byte_range is not None:
            start = -byte_range.suffix
        if file.cache is None:
            return file.read(start, end)
        with _CACHE_LOCKS[hash(key) % len(_CACHE_LOCKS)]:
            if file.is_web and key.endswith(_METADATA):
                file.read()  # a cache would report any failure as a missing file
            with file.cache.open(file.path) as stream:
                return stream.read()[start:end]

    async def get_partial_values(self, prototype: Any, key_ranges: Any) -> list[Any]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self._location / key).kind) == "file"

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread((self._location / prefix).entries):
            yield name

    def _unsupported(self, *arguments: Any) -> Any:
        raise NotImplementedError("This store only reads.")

    set = delete = set_partial_values = list = list_prefix = _unsupported  # type: ignore[assignment]
