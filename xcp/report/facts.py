"""Sentences about the data behind a result, and how far its p-values can be trusted."""

import json
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from xcp.core.inference.nulls import NULLS
from xcp.core.names import listing, show_label


def recorded_input(result: xr.Dataset) -> dict[str, Any]:
    return json.loads(result.attrs["input"])


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def value_range(values: xr.DataArray) -> str:
    """One number; or the least and the greatest, where broadcast places differ."""
    low, high = int(values.min()), int(values.max())
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def show_pvalue(pvalue: float) -> str:
    return "-" if np.isnan(pvalue) else f"{pvalue:.4f}" if pvalue >= 1e-4 else f"{pvalue:.1e}"


def places(
    result: xr.Dataset, dims: tuple[Hashable, ...]
) -> Iterator[tuple[list[str], xr.Dataset]]:
    """Each place along `dims`: its labels, and its part of the result."""
    for index in np.ndindex(*(result.sizes[dim] for dim in dims)):
        place = dict(zip(dims, index, strict=True))
        yield [show_label(result[dim].values[k]) for dim, k in place.items()], result.isel(place)


def describe_panel(result: xr.Dataset) -> str:
    recorded = recorded_input(result)
    first, last = recorded["first_date"], recorded["last_date"]
    if "dropped_dates" in result:
        dropped = result.dropped_dates.all(result.n_dates.dims)
        first, last = map(show_label, dropped.get_index(dropped.dims[0])[~dropped.values][[0, -1]])
    assets = "1 series" if result.n_assets.max() == 1 else f"{value_range(result.n_assets)} assets"
    return (
        f"{assets} over {value_range(result.n_dates)} dates, from {first} to {last}, "
        f"regressed on {', '.join(recorded['regressors'])}."
    )


def describe_dropped(result: xr.Dataset) -> str:
    for name, noun in ("dropped_assets", "asset"), ("dropped_dates", "date"):
        if name in result and result[name].any():
            mask = result[name].any(result.n_dates.dims)
            names = (
                "/".join(
                    show_label(mask[dim].values[k]) for dim, k in zip(mask.dims, place, strict=True)
                )
                for place in np.argwhere(mask.values)
            )
            count = int(mask.sum())
            where = " in some of the tests" if result.n_dates.ndim else ""
            dropped = counted(count, noun) + where
            return f"Dropped {dropped} for missing values: {listing(names, count)}."
    return ""


def describe_resolution(result: xr.Dataset) -> str:
    step = result.attrs["step"]
    return f" Cuts lie at a resolution of {step:,} dates (step={step})." if step > 1 else ""


def _advice(result: xr.Dataset) -> dict[str, str]:
    attrs = result.attrs
    is_wild = NULLS[attrs["null"]].resamples
    harm = (
        "P-values run somewhat too small, and power is lost. Use balance=True."
        if is_wild
        else f'With null="{attrs["null"]}" p-values can be far too small. Use null="wild" with '
        "balance=True."
    )
    if attrs["balance"]:
        harm = "This remains after balance=True, so p-values may be off. Look for stale dates."
    direction = (
        "small" if (result.serial_score.where(result.serial_dependence) > 0).any() else "large"
    )
    remedy = 'Use block="auto"' + ("" if is_wild else ' with null="wild"')
    if attrs["block"] == "auto":
        remedy = "Even the longest automatic block leaves some: difference or filter the series"
    elif attrs["block"] != 1:
        remedy = 'The block is too short for it: use a longer one, or block="auto"'
    return {
        "common_volatility": f"Common volatility: all assets share calm and wild spells. {harm}",
        "heavy_tails": f"Heavy tails: a few dates are far larger than the rest. {harm}",
        "serial_dependence": (
            "Serial dependence: the errors are autocorrelated (several breaks can look like this "
            f"too). P-values are too {direction}, above all for the intercept and slow-moving "
            f"regressors. {remedy}."
        ),
        "short_segments": (
            f"Very short segments: the shortest hold {value_range(result.min_segment)} dates, so "
            "one date can decide the statistic, and p-values are less reliable. Use a larger eps."
        ),
        "many_assets": (
            "Nearly as many assets as dates (p is close to n): the covariance is barely estimated, "
            "so p-values are less reliable and the test has little power. Use ridge=1."
        ),
    }


def warnings(result: xr.Dataset) -> list[str]:
    flags = {name: result[name] for name in _advice(result)}
    # Volatility alone makes the tails heavy, and has the same remedy.
    flags["heavy_tails"] = flags["heavy_tails"] & ~flags["common_volatility"]
    return [
        text + (f" (In {int(flag.sum())} of {flag.size} panels.)" if flag.size > 1 else "")
        for name, text in _advice(result).items()
        if (flag := flags[name]).any()
    ]
