"""Local files that appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from xcp.errors import InputError
from xcp.io.locations import PathLike


def refuse_existing(path: PathLike) -> InputError:
    return InputError(
        f"{path} exists. Choose another path, or replace it with overwrite=True (--overwrite)."
    )


@contextmanager
def scratch_beside(target: Path) -> Iterator[Path]:
    """A temporary folder on the same file system as `target`, so that a rename is atomic."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        folder = tempfile.mkdtemp(prefix=".xcp-", suffix=".partial", dir=target.parent)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error}") from error
    try:
        yield Path(folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def check_file_target(path: PathLike, overwrite: bool) -> Path:
    """The file that `path` names, if it may be written."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise InputError(f"{path} is a folder. Give the path of a file.")
    if target.exists() and not overwrite:
        raise refuse_existing(path)
    return target


@contextmanager
def atomic_file(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path with the same name, which replaces `path` if the block succeeds."""
    target = check_file_target(path, overwrite)
    with scratch_beside(target) as scratch:
        draft = scratch / Path(path).name
        yield draft
        check_file_target(path, overwrite)
        flush_to_disk(draft)
        draft.replace(target)


def flush_to_disk(file: Path) -> None:
    """Without this, a power cut can leave a renamed file empty."""
    with file.open("rb+") as handle:
        os.fsync(handle.fileno())
