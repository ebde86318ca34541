"""The variables of `locate`'s result, whose length is not known until it is computed."""

from typing import Any, Self

import xarray as xr

from xcp.analysis.inputs.problem import Problem
from xcp.analysis.results.assembly import Field
from xcp.analysis.results.scan_schema import Sizes, sample_fields
from xcp.core.settings import Settings


def locate_fields(problem: Problem, settings: Settings, length: int) -> dict[str, Field]:
    each: Sizes = {"breakpoint": length}
    assets: Sizes = {dim: problem.panel.sizes[dim] for dim in problem.asset_dims}
    by_regime: Sizes = {"regime": length + 1, "regressor": problem.n_regressors, **assets}
    by_contrast: Sizes = {**each, "contrast": len(problem.contrasts.labels), **assets}
    label = problem.names.time.labels.dtype
    return {
        "n_breaks": Field({}, int, "breaks reported"),
        "position": Field(each, int, "rows before the break"),
        "last_before": Field(each, label, "last date of the old regime"),
        "first_after": Field(each, label, "first date of the new regime"),
        "lower": Field(each, label, "earliest plausible first_after"),
        "upper": Field(each, label, "latest plausible first_after"),
        "coefficient": Field(by_regime, float, "least squares coefficient within the regime"),
        "standard_error": Field(by_regime, float, "its standard error, given the dates"),
        "shift_estimate": Field(by_contrast, float, "new regime less old regime"),
        "shift_error": Field(by_contrast, float, "its standard error, given the dates"),
        "shift_statistic": Field(each | assets, float, "F statistic of the asset's shifts"),
        "shift_pvalue": Field(each | assets, float, "its p-value, given the dates"),
        "shift_pvalue_holm": Field(each | assets, float, "that, Holm-adjusted across assets"),
        "regime_of_date": Field({problem.time_dim: problem.n_rows}, int, "regime of each date"),
        "pvalue_more": Field({}, float, "p-value of the test for one more break"),
        "n_other_breaks": Field({}, int, "breaks modelled that leave theta alone"),
    } | sample_fields(problem, settings)


def without_padding(result: xr.Dataset) -> xr.Dataset:
    """A plain Dataset that ends with the last break of the panel that has most."""
    if "n_breaks" in result:
        count = int(result.n_breaks.max())
        limits = {"breakpoint": count, "regime": count + 1}
        kept = {dim: result[dim].values < limits[dim] for dim in limits if dim in result.dims}
        result = result.isel(kept)
    result = result.copy()
    result.__class__ = xr.Dataset
    return result


class LazyBreaks(xr.Dataset):
    """A lazy result, padded to the most breaks that fit. Computing it cuts the padding off.

    xarray needs every size when a Dataset is built, and refuses data of another size afterwards.
    """

    __slots__ = ()

    def load(self, **kwargs: Any) -> Self:
        loaded = without_padding(super().load(**kwargs))
        for slot in "_variables", "_dims", "_indexes", "__class__":
            object.__setattr__(self, slot, getattr(loaded, slot))
        return self

    def __dask_postcompute__(self) -> tuple[Any, tuple[Any, ...]]:
        return _finish, super().__dask_postcompute__()


def _finish(results: Any, rebuild: Any, arguments: tuple[Any, ...]) -> xr.Dataset:
    return without_padding(rebuild(results, *arguments))
