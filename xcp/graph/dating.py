"""Dating as one graph: the fit, the search, and one more pass for the regimes' coefficients."""

from operator import or_

from dask.delayed import Delayed

from xcp.core.dating.breaks import Request, find_breaks
from xcp.core.dating.outcome import describe_breaks, segment
from xcp.graph.fitting import fit_panel
from xcp.graph.regimes import estimate_panel
from xcp.graph.runtime.source import Source
from xcp.graph.runtime.tasks import task


def locate_panel(
    panel: Source, design: Source, names: Delayed, request: Request, length: int, preview: bool
) -> Delayed:
    """A lazy `Outcome`, with room for `length` breaks."""
    settings = request.settings
    fit = fit_panel(panel, design, names, settings)
    breaks = task(find_breaks, fit, request=request)
    dates = task(describe_breaks, fit, breaks, names, length=length, n_fixed=settings.n_fixed)
    segmentation = task(segment, fit, breaks, request=request)
    return task(or_, dates, estimate_panel(panel, design, segmentation, settings, length, preview))
