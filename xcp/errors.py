"""The errors and warnings that xcp raises on purpose."""

import errno
import importlib
from collections.abc import Iterator
from types import ModuleType
from typing import NoReturn

from xcp.redaction import redact

# The packages through which fsspec reaches a service.
_CLIENTS = {"botocore", "aiobotocore", "aiohttp", "gcsfs", "google", "azure", "paramiko"}


class InputError(ValueError):
    """An argument, array or file that xcp cannot use. The message names the way out."""

    def __init__(self, *arguments: object) -> None:
        super().__init__(*(redact(text) if isinstance(text, str) else text for text in arguments))


class StoreError(InputError):
    """A Zarr store that is damaged, incomplete or of a newer format."""


class AccessError(InputError):
    """A file or store that cannot be reached, which says nothing of what it holds."""


class MissingExtraError(ImportError):
    """An optional feature whose package is not installed."""


class AssumptionWarning(UserWarning):
    """The residuals contradict what the p-value assumes, and the options do not deal with it."""


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """An error, and then each that led to it."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)


def access_failure(error: BaseException) -> BaseException | None:
    """The cause of an error, if that is the network or a right, and not what a file holds."""
    for cause in causes(error):
        if isinstance(cause, FileNotFoundError):
            return None
        if (
            isinstance(cause, PermissionError | ConnectionError | TimeoutError)
            or getattr(cause, "errno", None) in (errno.EIO, errno.ESTALE)
            or type(cause).__module__.partition(".")[0] in _CLIENTS
        ):
            return cause
    return None


def raise_alone(error: Exception) -> NoReturn:
    """`from None` hides the cause from a traceback, but error trackers would still find it."""
    try:
        raise error from None
    finally:
        error.__context__ = None


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs the package {module!r}. "
            f'In your clone of xcp, run: pip install ".[{extra}]"'
        ) from error
