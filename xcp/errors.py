"""The errors and warnings that xcp raises on purpose."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """An argument, array or file that xcp cannot use. The message names the way out."""


class StoreError(InputError):
    """A Zarr store that is damaged, incomplete or of a newer format."""


class MissingExtraError(ImportError):
    """An optional feature whose package is not installed."""


class AssumptionWarning(UserWarning):
    """The residuals contradict what the p-value assumes, and the options do not deal with it."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs the package {module!r}. "
            f'In your clone of xcp, run: pip install ".[{extra}]"'
        ) from error
