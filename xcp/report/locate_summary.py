"""Dated breaks in plain words."""

import json

import numpy as np
import xarray as xr

from xcp.core.names import listing, show_label
from xcp.report import facts
from xcp.report.document import Bullets, Summary, Table, render
from xcp.report.locate_table import DATES, breaks

MOST_ROWS = 60


def subject(result: xr.Dataset) -> str:
    """What a reported break is a break in."""
    if result.attrs["any_coefficient"] and len(facts.recorded_input(result)["regressors"]) > 1:
        return "any coefficient"
    names = np.atleast_1d(result.contrast.values)
    return listing(map(str, names), len(names))


def confidence(result: xr.Dataset) -> str:
    return f"{100 * result.attrs['confidence']:g}%"


def is_counted(result: xr.Dataset) -> bool:
    return json.loads(result.attrs["settings"])["n_breaks"] is None


def _headline(result: xr.Dataset) -> str:
    counts, level = result.n_breaks, f"at the {100 * result.attrs['alpha']:g}% level"
    most = int(counts.max())
    if not is_counted(result):
        breaks = f"{facts.counted(most, 'break')} in {subject(result)}"
        return f"The best fit with {breaks}. That number was given, and is not tested."
    if not most:
        return (
            f"No break is found in {subject(result)}, {level}. That does not show that nothing "
            "changed."
        )
    if counts.ndim:
        where = f"{int((counts > 0).sum())} of {counts.size} panels"
        return f"Breaks in {subject(result)} are found in {where}, each {level}."
    return f"Found {facts.counted(most, 'break')} in {subject(result)}, {level}."


def _table(result: xr.Dataset) -> Table | str:
    outer, is_panel = list(map(str, result.n_breaks.dims)), result.n_assets.max() > 1
    found, rows = breaks(result).head(MOST_ROWS), []
    for k in range(len(found)):
        one = {name: found[name].values[k] for name in found}
        before, after, lower, upper = (show_label(one[name]) for name in DATES)
        movers = [f"{one['n_moved']:,}", one["largest_movers"]] if is_panel else []
        labels = [show_label(one[dim]) for dim in result.n_breaks.dims]
        rows.append([*labels, str(one["position"]), before, after, f"{lower} to {upper}", *movers])
    header = [*outer, "position", "last before", "first after", f"{confidence(result)} interval"]
    header += ["moved", "most clearly"] if is_panel else []
    return Table(header, rows, (len(outer), len(outer) + 4)) if rows else ""


def _notes(result: xr.Dataset) -> list[str]:
    attrs, total, notes = result.attrs, int((result.position >= 0).sum()), []
    if total > MOST_ROWS:
        notes.append(f"The table shows {MOST_ROWS} of {total:,} breaks.")
    if total:
        notes.append(
            "Each interval is for the first date after the break. Dating goes beyond the paper: "
            "simulation, not a theorem, backs the intervals."
        )
        moved = "Moved counts the assets whose own shift is significant, Holm-adjusted. "
        notes.append(
            (moved if result.n_assets.max() > 1 else "")
            + "The regimes' standard errors and the shifts' p-values take the dates as given, and "
            "assume independent errors of one variance within a regime."
        )
    if result.n_other_breaks.any():
        notes.append(
            f"Modelled, and not reported: {facts.value_range(result.n_other_breaks)} break(s) in "
            "the other coefficients alone."
        )
    if is_counted(result) and not result.n_breaks.ndim and np.isfinite(result.pvalue_more):
        blocks = f" in blocks of {int(result.block):,} dates" if result.block > 1 else ""
        notes.append(
            f"The test for {'one more' if total else 'a'} break has p = "
            f"{float(result.pvalue_more):.2g}. It flips the residuals' signs{blocks} (seed "
            f"{attrs['seed']})."
        )
    return notes


def _warnings(result: xr.Dataset) -> list[str]:
    warnings = facts.warnings(result)
    if is_counted(result) and result.pvalue_more.isnull().any():
        warnings.append(
            "The count stopped because no further break fits, so there may be more. Use a smaller "
            "eps, or ridge=1 if the assets are nearly as many as the dates."
        )
    return warnings


def summarise(result: xr.Dataset) -> Summary:
    attrs = result.attrs
    method = (
        f"Dated: {facts.describe_panel(result)} A regime holds at least "
        f"{facts.value_range(result.min_segment)} dates.{facts.describe_resolution(result)}"
    )
    options = [f"{name}={attrs[name]:g}" for name in ["ridge"] if attrs[name]]
    options += ["balance=True"] if attrs["balance"] else []
    return render(
        "Break dates",
        [
            _headline(result),
            _table(result),
            method + (f" With {' and '.join(options)}." if options else ""),
            facts.describe_dropped(result),
            Bullets("Notes", _notes(result)),
            Bullets("Warnings", _warnings(result)),
        ],
    )
