"""What every group of accessor methods shares."""

import xarray as xr


class PanelMethods:
    """Holds the panel, and nothing else: xarray caches accessors, so they stay stateless."""

    def __init__(self, panel: xr.DataArray) -> None:
        self._panel = panel
