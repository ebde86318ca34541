"""Test and date structural change in high-dimensional regressions."""

from xcp.errors import InputError, StoreError
from xcp.version import __version__

__all__ = ["InputError", "StoreError", "__version__"]
