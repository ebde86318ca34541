"""The paper's simulations, its rival tests and its study of the French portfolios."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

if _TYPE_CHECKING:
    from xcp.studies.comparison import rivals_study
    from xcp.studies.french import french_study
    from xcp.studies.plots import plot_study
    from xcp.studies.power_curves import power_study
    from xcp.studies.rivals import max_norm_test, u_statistic_test
    from xcp.studies.size import size_study

# Imported on first use, so that `xcp.simulate` loads neither Zarr nor Matplotlib.
_HOMES = {
    "french_study": "french",
    "max_norm_test": "rivals",
    "plot_study": "plots",
    "power_study": "power_curves",
    "rivals_study": "comparison",
    "size_study": "size",
    "u_statistic_test": "rivals",
}

__all__ = [
    "french_study",
    "max_norm_test",
    "plot_study",
    "power_study",
    "rivals_study",
    "size_study",
    "u_statistic_test",
]


def __getattr__(name: str) -> _Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'xcp.studies' has no attribute {name!r}")
    return getattr(_import_module(f"xcp.studies.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
