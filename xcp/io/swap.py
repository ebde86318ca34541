"""Put a finished folder in the place of another in one step."""

import ctypes
import os
from pathlib import Path

_AT_FDCWD = -100
_EXCHANGE = 2  # RENAME_EXCHANGE on Linux, and RENAME_SWAP on macOS


def move_into_place(draft: Path, target: Path) -> bool:
    """Rename `draft` to `target` atomically, leaving any old folder at `draft`.

    Returns False, with nothing changed, where the system cannot swap two folders.
    """
    if target.is_dir() and not any(target.iterdir()):
        target.rmdir()
    if not target.exists():
        draft.rename(target)
        return True
    return exchange(draft, target)


def exchange(first: Path, second: Path) -> bool:
    if os.name != "posix":
        return False
    libc, one, other = ctypes.CDLL(None), os.fsencode(first), os.fsencode(second)
    if hasattr(libc, "renameat2"):
        return libc.renameat2(_AT_FDCWD, one, _AT_FDCWD, other, _EXCHANGE) == 0
    return hasattr(libc, "renamex_np") and libc.renamex_np(one, other, _EXCHANGE) == 0
