"""Prepare a panel and a design that were read from files: a window, and a rate to subtract."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from xcp.analysis.inputs.dates import is_dated, oldest_first
from xcp.analysis.inputs.design import INTERCEPT, as_design, design_time_dim
from xcp.analysis.inputs.dimensions import find_time_dim
from xcp.analysis.inputs.origin import origin_of
from xcp.core.names import listing, show_label
from xcp.errors import InputError

PERIODS = {"day": "D", "month": "M", "quarter": "Q", "year": "Y"}


@dataclass(frozen=True)
class Recipe:
    start: str | None = None
    end: str | None = None
    subtract: str | None = None
    regressors: Sequence[str] | None = None
    intercept: bool = True  # unless a regressor is one already
    match_by: str | None = None
    drops_dates: bool = False  # that have gaps


def _bound(text: str | None, index: pd.Index) -> Any:
    if text is None:
        return None
    if not is_dated(index):
        return float(text) if index.dtype.kind in "iuf" else index[index.get_loc(text)]
    dashed = re.sub(r"^(\d{4})(\d{2})$", r"\1-\2", text)
    if not re.match(r"\d{4}", dashed):  # 01/02/2024 could be either of two days
        raise ValueError(text)
    return dashed


def select_window(
    panel: xr.DataArray, time_dim: Hashable, start: str | None, end: str | None
) -> xr.DataArray:
    """The dates from `start` to `end`, both included. A month or a year means all of it."""
    if start is None and end is None:
        return panel
    panel = oldest_first(panel, time_dim)
    index = panel.get_index(time_dim)
    asked = " ".join(f"--{k} {v!r}" for k, v in (("start", start), ("end", end)) if v is not None)
    span = f"{show_label(index[0])} to {show_label(index[-1])}" if len(index) else "nowhere"
    try:
        window = panel.isel(
            {time_dim: index.slice_indexer(_bound(start, index), _bound(end, index))}
        )
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"Cannot read {asked} as the panel's dates, which run from {span}. Write them like "
            "those."
        ) from None
    if not window.sizes[time_dim]:
        raise InputError(f"{asked} selects no dates. The panel runs from {span}.")
    return window


def stamp_by_period(data: xr.DataArray, time_dim: Hashable, period: str) -> xr.DataArray:
    """Label each date by the start of its period, so that month ends match month starts."""
    index = data.get_index(time_dim)
    if isinstance(index, xr.CFTimeIndex):
        layout = "%Y-%m-%d" if period == "day" else "%Y-%m-01"
        try:
            index = pd.DatetimeIndex(np.array(index.strftime(layout), "datetime64[s]"))
        except ValueError as error:
            raise InputError(
                f"--match-by {period} cannot place a date of the {index.calendar} calendar "
                f"({error}). Give both files the same calendar."
            ) from None
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(
            f"--match-by {period} needs calendar dates in both files, and one has labels such as "
            f"{listing(map(show_label, index[:1]), 1)}. Leave it out."
        )
    return data.assign_coords(
        {time_dim: index.tz_localize(None).to_period(PERIODS[period]).start_time}
    )


def _require_columns(flag: str, wanted: Sequence[str], offered: Sequence[str]) -> None:
    for name in wanted:
        if name not in offered:
            raise InputError(
                f"{flag} names {name!r}, which is not a column of the design. "
                f"Its columns are: {listing(map(repr, offered), len(offered), 30)}."
            )


def _refuse_unequal_counts(panel: pd.Index, table: pd.Index) -> None:
    """Two files with no dates both count their rows from 0, which says nothing of a match."""
    counted = all(index.equals(pd.RangeIndex(len(index))) for index in (panel, table))
    if counted and len(panel) != len(table):
        raise InputError(
            f"The panel has {len(panel)} rows and the design {len(table)}, and neither has dates "
            "to match them by. Give both a column of dates, or the same rows."
        )


def _refuse_gaps_in_rate(rate: np.ndarray, dates: pd.Index, name: str) -> None:
    """Once subtracted, they would pass for gaps in every asset."""
    if len(gaps := dates[~np.isfinite(rate)]):
        raise InputError(
            f"--subtract names {name!r}, which the design lacks on {len(gaps):,} date(s): "
            f"{listing(map(show_label, gaps), len(gaps))}. Fill them, or pass --missing drop_dates."
        )


def _chosen_columns(table: xr.DataArray, time_dim: Hashable, recipe: Recipe) -> xr.DataArray:
    """The regressors, and after them the column to subtract."""
    if table.ndim == 1:
        table = table.expand_dims(regressor=[table.name or "x0"])
    other = next(dim for dim in table.dims if dim != time_dim)
    offered = list(map(str, table.get_index(other)))
    rate = [] if recipe.subtract is None else [recipe.subtract]
    names = (
        [k for k in offered if k not in rate] if recipe.regressors is None else recipe.regressors
    )
    if INTERCEPT in names and INTERCEPT not in offered:
        ones = xr.ones_like(table.isel({other: [0]})).assign_coords({other: [INTERCEPT]})
        table = xr.concat([table.assign_coords({other: offered}), ones], other)
        offered.append(INTERCEPT)
    _require_columns("--regressors", names, offered)
    _require_columns("--subtract", rate, offered)
    chosen = table.isel({other: [offered.index(name) for name in (*names, *rate)]})
    return chosen.assign_coords({other: [*names, *(f"{name} (subtracted)" for name in rate)]})


def prepare(
    panel: xr.DataArray, table: xr.DataArray | None, recipe: Recipe, asset_dim: Any = None
) -> tuple[xr.DataArray, xr.DataArray | None]:
    """The panel to test, and its design, row for row. `table` is the design's whole file."""
    time_dim = find_time_dim(panel, table, asset_dim)
    if table is None:
        return select_window(panel, time_dim, recipe.start, recipe.end), None
    origin, own_dim = origin_of(table), design_time_dim(table, time_dim)
    _refuse_unequal_counts(panel.get_index(time_dim), table.get_index(own_dim))
    dated = panel = select_window(panel, time_dim, recipe.start, recipe.end)
    if recipe.match_by:  # for matching only: the result keeps the panel's own stamps
        dated = stamp_by_period(panel, time_dim, recipe.match_by)
        table = stamp_by_period(table, own_dim, recipe.match_by)
    columns = as_design(_chosen_columns(table, own_dim, recipe), own_dim)
    columns = columns.matched_to(dated.indexes.get(time_dim), panel.sizes[time_dim])
    values, names = columns.values, list(columns.regressors)
    if recipe.subtract is not None:
        rate, values, names = xr.Variable(time_dim, values[:, -1]), values[:, :-1], names[:-1]
        if not recipe.drops_dates:
            _refuse_gaps_in_rate(rate.values, panel.get_index(time_dim), recipe.subtract)
        panel = panel.copy(data=(panel.variable - rate).data)
    highest, lowest = dask.compute(values.max(axis=0), values.min(axis=0))
    if recipe.intercept and not ((highest == lowest) & (highest != 0)).any():
        values = np.concatenate([np.ones_like(values, shape=(len(values), 1)), values], axis=1)
        names = [INTERCEPT, *names]
    design = xr.DataArray(values, {"regressor": names}, (time_dim, "regressor"))
    design.encoding["source"] = origin
    return panel, design
