"""Test and date structural change in high-dimensional regressions.

Importing xcp adds the ``.cp`` accessor to xarray's DataArray and Dataset.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from xcp import accessor as _accessor  # noqa: F401
from xcp.errors import AssumptionWarning, InputError, StoreError
from xcp.version import __version__

if _TYPE_CHECKING:
    from xcp.analysis.critical import critical_values
    from xcp.analysis.frames import locate, monitor, scan
    from xcp.analysis.intercept import add_intercept
    from xcp.analysis.power import power
    from xcp.io.archive.saving import open_result
    from xcp.io.example import example_data
    from xcp.io.panel import list_tables, read_panel
    from xcp.studies.simulator import simulate

# Imported on first use: Numba, Dask and Zarr take longer to load than xarray itself.
_HOMES = {
    "add_intercept": "xcp.analysis.intercept",
    "critical_values": "xcp.analysis.critical",
    "example_data": "xcp.io.example",
    "list_tables": "xcp.io.panel",
    "locate": "xcp.analysis.frames",
    "monitor": "xcp.analysis.frames",
    "open_result": "xcp.io.archive.saving",
    "power": "xcp.analysis.power",
    "read_panel": "xcp.io.panel",
    "scan": "xcp.analysis.frames",
    "simulate": "xcp.studies.simulator",
}

__all__ = [
    "AssumptionWarning",
    "InputError",
    "StoreError",
    "__version__",
    "add_intercept",
    "critical_values",
    "example_data",
    "list_tables",
    "locate",
    "monitor",
    "open_result",
    "power",
    "read_panel",
    "scan",
    "simulate",
]


def __getattr__(name: str) -> _Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'xcp' has no attribute {name!r}")
    return getattr(_import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
