"""What every group of accessor methods shares."""

from collections.abc import Callable
from typing import Any

import xarray as xr


class PanelMethods:
    """Holds the panel, and nothing else: xarray caches accessors, so they stay stateless."""

    def __init__(self, panel: xr.DataArray) -> None:
        self._panel = panel

    def _call(self, analysis: Callable[..., Any], scope: dict[str, Any]) -> Any:
        """Pass on a method's arguments, which are its `locals()`, so that none is forgotten."""
        own = ("self", analysis.__name__)
        return analysis(self._panel, **{k: value for k, value in scope.items() if k not in own})
