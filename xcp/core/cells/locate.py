"""The first tests of `locate`, for many single series at once, and those series with no break."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, bdtrc

from xcp.core.cells.diagnostics import describe_cells
from xcp.core.cells.fit import CellFits, shares_design
from xcp.core.cells.flips import SeriesFlipper, inflated_series
from xcp.core.dating.breaks import Request, find_breaks
from xcp.core.dating.contrast import background_frame, contrast_frame, split_directions
from xcp.core.dating.frame import Frame
from xcp.core.dating.further_break import BATCH, FAR, SETTLED, Flipper
from xcp.core.dating.model import Model
from xcp.core.dating.outcome import describe_breaks, estimate_regimes, segment
from xcp.core.dating.regimes import sum_regimes
from xcp.core.inference.blocks import given_block
from xcp.core.inference.description import Outcome
from xcp.core.inference.pvalues import TIE
from xcp.core.model.fit import Fit
from xcp.core.model.rows import Floats, Integers
from xcp.core.model.whitening import turn_contrasts
from xcp.core.names import Names
from xcp.core.settings import Settings

FIRST_DRAWS, GROWTH = 64, 4


def _settled_pvalues(observed: Floats, maxima: Floats, batch: int, settings: Settings) -> Floats:
    """For each series, the p-value at which `further_break` would stop; NaN if it would go on."""
    made, alpha = np.arange(batch, maxima.shape[1] + 1, batch), settings.alpha
    if maxima.shape[1] == settings.draws:
        made = np.union1d(made, [settings.draws])
    above, total, squares = (
        np.cumsum(values, axis=1)[:, made - 1]
        for values in (maxima >= observed[:, None] - TIE, maxima, maxima**2)
    )
    sd = np.sqrt(np.maximum(squares / made - (total / made) ** 2, 0))
    stops = (made >= BATCH) & (observed[:, None] > total / made + FAR * sd)
    stops &= 1 + above <= alpha * (1 + made)
    stops |= np.minimum(bdtr(above, made, alpha), bdtrc(above - 1, made, alpha)) < SETTLED
    stops |= made == settings.draws
    pvalues = np.take_along_axis((1 + above) / (1 + made), stops.argmax(axis=1)[:, None], 1)
    return np.where(stops.any(axis=1), pvalues[:, 0], np.nan)


def _first_pvalues(frame: Frame, f: Floats, block: int, settings: Settings) -> Floats:
    """`further_break` for each column of f, in the model with no cut; NaN if it is not served."""
    pvalues, model = np.full(f.shape[1], np.nan), Model(frame, ())
    if not len(frame.open_cuts(())) or not len(pvalues):
        return pvalues
    one = Flipper(model, block)
    flipper = SeriesFlipper.of_windows(model.basis, frame.x, frame.offsets[one.points], one.couples)
    if flipper is None:
        return pvalues

    def gains(explained: Floats) -> Floats:
        return np.asarray(-np.log1p(-np.minimum(explained[:, 0], 1 - 1e-15)) / frame.noise_gain)

    observed, inflated = gains(flipper.squares(f)), inflated_series(model.basis, f, one.blocks)
    left, maxima = np.arange(len(pvalues)), np.zeros((len(pvalues), 0))
    while len(left):
        made = maxima.shape[1]
        draws = range(made, min(max(GROWTH * made, FIRST_DRAWS), settings.draws))
        more = flipper.maxima(inflated[:, left], one.blocks, settings.seed, draws)
        maxima = np.hstack([maxima, gains(more)])
        pvalues[left] = _settled_pvalues(observed[left], maxima, one.batch, settings)
        is_open = np.isnan(pvalues[left])
        left, maxima = left[is_open], maxima[is_open]
    return pvalues


def _tested_frames(fit: Fit, request: Request) -> list[Frame]:
    """Those in which `find_breaks` looks, in turn, for as long as it finds nothing."""
    frame, n_free = Frame.of(fit, request.settings.n_fixed), request.thetas.shape[1]
    tested, others = split_directions(turn_contrasts(request.thetas, fit.basis[:n_free, :n_free]))
    return (
        [background_frame(frame), contrast_frame(frame, tested, others)] if others.size else [frame]
    )


def locates_together(n_rows: int, settings: Settings) -> bool:
    return settings.n_breaks is None and shares_design(n_rows, settings)


def locate_cells(
    x: NDArray[Any], series: NDArray[Any], names: Names, request: Request, length: int
) -> Iterator[tuple[Integers, Outcome]]:
    """The numbers of some of the series (series × date) with no break, and their outcomes."""
    settings = request.settings
    if not (everything := CellFits.of(x, series, names, settings)):
        return
    frames, block = (
        _tested_frames(everything.first, request),
        given_block(everything.first, settings),
    )
    for cells in everything.batches(settings.draws):
        for frame in frames:
            pvalues = _first_pvalues(frame, cells.f, block, settings)
            cells, pvalues = cells.only(pvalues > settings.alpha), pvalues[pvalues > settings.alpha]
        if not len(pvalues):
            continue
        # The one with least sign of a break stands for all in what they share.
        fit = cells.fit(int(pvalues.argmax()))
        breaks = find_breaks(fit, request=request)
        if len(breaks.dates) or len(breaks.unreported) or np.isnan(breaks.pvalue_more):
            continue
        shared = describe_breaks(fit, breaks, names, length, settings.n_fixed)
        outcome = {name: np.repeat(value[None], len(pvalues), 0) for name, value in shared.items()}
        segmentation = segment(fit, breaks, request)
        sums = sum_regimes(segmentation, np.asarray(x, np.float64), series[cells.places].T, 0)
        for name, values in estimate_regimes(segmentation, sums).items():
            size = length + (not name.startswith("shift"))
            outcome[name] = np.full((len(pvalues), size, *values.shape[1:-1]), np.nan)
            outcome[name][:, : len(values)] = np.moveaxis(values, -1, 0)
        outcome |= describe_cells(cells, block, settings.n_fixed) | {"pvalue_more": pvalues}
        yield cells.places, outcome
