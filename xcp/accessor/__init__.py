"""The ``.cp`` accessors. They only delegate, and import late to keep ``import xcp`` quick."""

import xarray as xr

from xcp.accessor.dating import DatingMethods
from xcp.accessor.filters import FilterMethods
from xcp.accessor.monitoring import MonitoringMethods
from xcp.accessor.results import ResultMethods
from xcp.accessor.scanning import ScanMethods


@xr.register_dataarray_accessor("cp")
class PanelAccessor(ScanMethods, DatingMethods, MonitoringMethods, FilterMethods):
    """The methods of ``panel.cp``, for any DataArray."""


xr.register_dataset_accessor("cp")(ResultMethods)
