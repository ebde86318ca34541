"""A path or a URL, as one thing that can be listed, read and named in a message."""

import os
import posixpath
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import fsspec
from fsspec.implementations.cached import CachingFileSystem
from fsspec.implementations.local import LocalFileSystem

from xcp.errors import AccessError, InputError, access_failure, raise_alone
from xcp.redaction import MASK, redact_logs, redact_path, secrets_in

PathLike = str | os.PathLike[str]
StorageOptions = Mapping[str, Any] | None

OBJECT_STORES = {"s3", "s3a", "gs", "gcs", "abfs", "az", "oss"}
_REFUSED = re.compile(r"credential|expired|denied|forbidden|unauthori|access key|\b40[013]\b", re.I)


@dataclass(frozen=True, repr=False)
class Location:
    """A place on a file system.

    Listings are always fetched anew. fsspec keeps them for the life of the process, and would
    hide what others have written since.
    """

    filesystem: fsspec.AbstractFileSystem
    path: str
    name: str  # as the user spelt it, without secrets
    cache: fsspec.AbstractFileSystem | None = None  # from simplecache:: and the like
    secrets: tuple[str, ...] = ()

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, LocalFileSystem)

    @property
    def is_web(self) -> bool:
        return self.path.startswith(("http://", "https://"))

    @property
    def has_buckets(self) -> bool:
        protocol = self.filesystem.protocol
        return bool(OBJECT_STORES & ({protocol} if isinstance(protocol, str) else set(protocol)))

    def __truediv__(self, key: str) -> "Location":
        return self.suffixed(f"/{key}")

    def suffixed(self, suffix: str) -> "Location":
        path, query = self._split()
        if not path:  # the top of a zip has no name
            suffix = suffix.removeprefix("/")
        return replace(self, path=path.rstrip("/") + suffix + query)

    def parents(self) -> "Iterator[tuple[Location, str]]":
        """Each folder above this, nearest first, with the path from there to here."""
        path, query = self._split()
        parts = path.rstrip("/").split("/")
        for end in range(len(parts) - 1, 2 if self.is_web else 0, -1):
            if folder := "/".join(parts[:end]):
                yield replace(self, path=folder + query), "/".join(parts[end:])

    def _split(self) -> tuple[str, str]:
        has_query = self.is_web or "?versionId=" in self.path
        path = re.split("[?#]", self.path)[0] if has_query else self.path
        return path, self.path[len(path) :]

    def kind(self) -> str | None:
        """One of "file", "directory" and None, for nothing. Failing to find out is an error."""
        try:
            with self._request():
                info = self.filesystem.info(self.path)
                is_index = info.get("mimetype") == "text/html" and self.filesystem.isdir(self.path)
        except FileNotFoundError as error:
            # fsspec reports every failure of a web server as a missing file.
            cause = error.__cause__
            if self.is_web and cause is not None and getattr(cause, "status", None) != 404:
                raise ConnectionError(cause) from None
            return None
        return "directory" if is_index or info["type"] == "directory" else "file"

    def entries(self) -> list[str]:
        """The names in a folder."""
        with self._request():
            found = self.filesystem.ls(self.path, detail=False)
        inside = {entry.rstrip("/") for entry in found} - {self.path.rstrip("/")}
        return sorted(entry.rpartition("/")[2] for entry in inside)

    def files(self) -> list[str]:
        """The paths from here of all files below, with links to folders among them."""
        if self.kind() != "directory":
            return []
        with self._request():
            found = self.filesystem.find(self.path)
        # A key that ends in a slash is an object store's mark of an empty folder.
        return [file.removeprefix(f"{self.path}/") for file in found if not file.endswith("/")]

    def read(self, start: int | None = None, end: int | None = None) -> bytes:
        with self._request():
            content = self.filesystem.cat_file(self.path, start=start, end=end)
        # A web server that cannot send part of a file sends all of it.
        is_more = start is not None and (start < 0 or (end and len(content) > end - start))
        return content[start:end] if is_more else content

    def first_bytes(self, count: int) -> bytes:
        """Of a file on the web, without fetching the rest."""
        with self._request(), self.filesystem.open(self.path, block_size=0) as stream:
            return stream.read(count)

    @contextmanager
    def _request(self) -> Iterator[None]:
        """Leaves only FileNotFoundError for what is absent, and OSError for the rest."""
        self.filesystem.invalidate_cache()
        redact_logs()  # on a cluster's workers too
        try:
            yield
        except (NotADirectoryError, IsADirectoryError) as error:
            raise FileNotFoundError(self.name) from error
        except (OSError, MemoryError):
            raise
        except Exception as error:  # each service's client has its own
            raise ConnectionError(f"{type(error).__name__}: {error}") from error

    def check_writable(self) -> None:
        """Raise if nothing could be written here. No bucket is ever created."""
        if self.is_web:
            raise InputError(f"Cannot write {self.name}: xcp only reads from web servers.")
        if self.is_local:
            path = Path(self.path)
            folder = next((parent for parent in path.parents if parent.exists()), path)
            if not (folder.is_dir() and os.access(folder, os.W_OK)):
                raise InputError(
                    f"Cannot write {self.name}: {folder} is not a folder open to writing."
                )
        elif self.has_buckets:
            bucket, _, key = self.path.partition("/")
            if not key:
                raise InputError(f"Cannot write {self.name}: name a folder within the bucket.")
            with suppress(PermissionError):  # one may have rights to a prefix alone
                if replace(self, path=bucket).kind() is None:
                    raise InputError(
                        f"Cannot write {self.name}: there is no bucket {bucket!r}. "
                        "Check its name, or create it first."
                    )

    def contains(self, other: "Location") -> bool:
        """Whether `other` is this or lies within it, under any spelling or link."""
        if self.is_local and other.is_local:
            mine, theirs = Path(self.path), Path(other.path)
            if theirs.is_relative_to(mine) or not mine.exists():
                return theirs.is_relative_to(mine)
            # A folder of Parquet parts may be made of links to files elsewhere.
            own = [mine, *mine.iterdir()] if mine.is_dir() and theirs.is_file() else [mine]
            places = [place for place in (theirs, *theirs.parents) if place.exists()]
            return any(one.exists() and one.samefile(place) for one in own for place in places)
        services = {
            (type(at.filesystem), getattr(at.filesystem, "host", "")) for at in (self, other)
        }
        outer, inner = (posixpath.normpath(at.path) + "/" for at in (self, other))
        return len(services) == 1 and inner.startswith(outer)

    @contextmanager
    def errors_naming(self, verb: str) -> Iterator[None]:
        """Turn a failure to read or write into an `InputError` that tells no secret."""
        try:
            yield
        except AccessError:  # of another location, which it names
            raise
        except Exception as error:
            failure = access_failure(error)
            if failure is None and not isinstance(error, OSError):
                if self.secrets or "?" in self.path:
                    raise_alone(error)
                raise
            reason = _masked(str(failure or error), self.secrets) or type(failure or error).__name__
            advice = list(getattr(error, "__notes__", []))
            if not self.is_local and (type(failure) is PermissionError or _REFUSED.search(reason)):
                # Or the next try would use the same credentials, even if they were renewed.
                type(self.filesystem).clear_instance_cache()
                advice.append(
                    "The credentials may be missing, expired or without this right. Renew them, "
                    "or give them in storage_options= (--storage-option)."
                )
            message = " ".join([f"Cannot {verb} {self.name}: {reason.rstrip('.')}.", *advice])
            if self.is_local:
                raise AccessError(message) from error
            raise_alone(AccessError(message))


def resolve(path: PathLike, storage_options: StorageOptions = None) -> Location:
    """Find the file system of a path or an fsspec URL. A local path ignores the options."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's path or URL, not a {type(path).__name__}.")
    if not isinstance(storage_options, Mapping | None):
        raise InputError(f"storage_options must be a dict, not a {type(storage_options).__name__}.")
    text, options = os.fspath(path), dict(storage_options or {})
    if not is_url(text):
        return Location(LocalFileSystem(), Path(text).expanduser().resolve().as_posix(), text)
    redact_logs()
    name, secrets = redact_path(text), tuple(secrets_in(text, options))
    try:
        filesystem, inner = _open_chain(text, options)
    except Exception as error:  # a missing package, a bad option, or a zip that is out of reach
        reason = _masked(str(error), secrets).rstrip(".")
        if isinstance(error, FileNotFoundError):
            reason = _masked(str(error.__cause__ or "there is no such file"), secrets)
        elif isinstance(error, ImportError) and "s3fs" in reason:
            reason += '. In your clone of xcp, run: pip install ".[s3]"'
        raise_alone(InputError(f"Cannot reach {name}: {reason}."))
    cache = filesystem if isinstance(filesystem, CachingFileSystem) else None
    while isinstance(filesystem, CachingFileSystem):
        filesystem = filesystem.fs
    if isinstance(filesystem, LocalFileSystem):
        return Location(filesystem, Path(inner).resolve().as_posix(), name)
    inner = inner if "?" in inner else inner.rstrip("/")
    return Location(filesystem, inner, name, cache, secrets)


def is_url(text: str) -> bool:
    return "://" in text or bool(re.match(r"(simple|file|block)cache::", text))


def last_link(url: str) -> str:
    """The file behind a chain such as zip://a.csv::s3://bucket/all.zip; else the URL itself."""
    return re.sub(r"^((\w+|(zip|tar|dir)://.*?)::)+", "", url) if is_url(url) else url


def last_link_options(url: str, options: StorageOptions) -> dict[str, Any]:
    """For a chain, fsspec takes options by protocol. Plain ones are meant for its last link."""
    options = dict(options or {})
    if last_link(url) == url or not options.keys() & set(re.findall(r"(?:^|::)(\w+)", url)):
        return options
    return options.get(fsspec.utils.get_protocol(last_link(url)), {})


def _open_chain(url: str, options: dict[str, Any]) -> tuple[fsspec.AbstractFileSystem, str]:
    if (last := last_link(url)) != url:
        own = last_link_options(url, options)
        fsspec.url_to_fs(last, **own)[0].invalidate_cache()
        if own == options:
            options = {fsspec.utils.get_protocol(last): own}
    return fsspec.url_to_fs(url, **options)


def _masked(text: str, secrets: tuple[str, ...]) -> str:
    for secret in secrets:
        text = text.replace(secret, MASK)
    return text
