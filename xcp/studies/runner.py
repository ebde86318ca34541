"""Run a study's jobs on Dask, and keep each answer in a Zarr store that a later run resumes.

Only the calling process writes, so a cluster's workers need no access to the store.
"""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr
import zarr
from dask.system import CPU_COUNT
from zarr.storage import MemoryStore

from xcp.errors import InputError, StoreError
from xcp.graph.runtime.schedulers import active_client
from xcp.graph.runtime.tasks import task
from xcp.version import __version__

StorePath = str | os.PathLike[str] | None
Progress = Callable[[int, int], None]

_FORMAT = 1
# Answers are saved after each wave: long enough to keep the workers busy, short enough to lose.
_JOBS_PER_THREAD = 4


@dataclass(frozen=True)
class Job:
    """The values of some variables in `region`: a position or a slice along each dimension.

    `build` runs in the calling process, and returns what Dask will compute into those values.
    """

    build: Callable[[], Any]
    region: Mapping[str, int | slice]


def call(function: Callable[..., Mapping[str, Any]], **arguments: Any) -> Callable[[], Any]:
    """The `build` of a job that is one call on a worker."""
    return partial(task, function, **arguments)


@dataclass(frozen=True)
class Plan:
    """A study. Its `settings` must fix its `jobs`, since they are all that resuming compares."""

    name: str
    settings: Mapping[str, Any]
    coords: Mapping[str, Sequence[Any] | np.ndarray]
    variables: Mapping[str, tuple[str, ...]]
    jobs: Sequence[Job]
    summarise: Callable[[xr.Dataset], xr.Dataset]
    variable_attrs: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


def run(plan: Plan, store: StorePath, progress: Progress | None = None) -> xr.Dataset:
    """Do the jobs that `store` lacks, add the summary, and return all that it then holds."""
    target = MemoryStore() if store is None else _local_path(store)
    if _is_vacant(target):
        _create(plan, target)
    group = _open_matching(plan, target)
    if not group.attrs["complete"]:
        _do_pending_jobs(plan, group, progress)
        summary = plan.summarise(_load(target))
        summary.attrs = dict(group.attrs)
        summary.drop_vars(summary.coords).drop_encoding().to_zarr(
            target, mode="a", consolidated=False
        )
        group.attrs["complete"] = 1
    return _load(target)


def _local_path(store: str | os.PathLike[str]) -> Path:
    if "://" in str(store):
        raise InputError(f"store must be a folder on this machine, not the URL {store!r}.")
    return Path(store).expanduser()


def _is_vacant(target: Path | MemoryStore) -> bool:
    if isinstance(target, MemoryStore) or not target.exists():
        return True
    return target.is_dir() and not any(target.iterdir())


def _create(plan: Plan, target: Path | MemoryStore) -> None:
    coords = {dim: _storable(labels) for dim, labels in plan.coords.items()}
    attrs = {
        "study": plan.name,
        "settings": json.dumps(plan.settings),
        "study_format": _FORMAT,
        "xcp_version": __version__,
        "complete": 0,
    }
    template = xr.Dataset(coords=coords, attrs=attrs)
    encoding = {}
    for name, dims in plan.variables.items():
        template[name] = dims, np.full([len(coords[dim]) for dim in dims], np.nan)
        template[name].attrs = dict(plan.variable_attrs.get(name, {}))
        # A chunk for each run of draws or panels keeps a job's write small.
        encoding[name] = {"chunks": [1 if _is_indexed(plan, d) else len(coords[d]) for d in dims]}
    # A chunk that was never written looks like data, so the jobs that are done are recorded.
    template["done"] = "job", np.zeros(len(plan.jobs), dtype=np.int8)
    try:
        template.to_zarr(target, mode="w-", consolidated=False, encoding=encoding)
    except OSError as error:
        raise InputError(f"Cannot create the store {target}: {error}. Pick another.") from error


def _storable(labels: Sequence[Any] | np.ndarray) -> np.ndarray:
    """Zarr has no stable type for strings of fixed width."""
    array = np.asarray(labels)
    return array.astype(object) if array.dtype.kind == "U" else array


def _is_indexed(plan: Plan, dim: str) -> bool:
    return any(isinstance(job.region.get(dim), int) for job in plan.jobs)


def _open_matching(plan: Plan, target: Path | MemoryStore) -> Any:
    try:
        attrs: dict[str, Any] = dict(zarr.open_group(target, mode="r").attrs)
    except (OSError, ValueError):
        attrs = {}
    if attrs.get("study") != plan.name:
        raise StoreError(
            f"{target} exists, and is not a store of the {plan.name} study. Pick another path."
        )
    # Another version may draw or search differently, and its jobs must not mix with these.
    may_mix = not attrs.get("complete") and attrs.get("xcp_version") != __version__
    if may_mix or attrs.get("study_format") != _FORMAT:
        raise StoreError(
            f"{target} was made by xcp {attrs.get('xcp_version')}, and this version cannot "
            "resume it. Pick another path."
        )
    stored, wanted = json.loads(attrs["settings"]), json.loads(json.dumps(plan.settings))
    differences = [
        f"{name}={stored.get(name)!r} where this run has {value!r}"
        for name, value in wanted.items()
        if stored.get(name) != value
    ]
    if differences:
        raise StoreError(
            f"{target} was made with other settings: {'; '.join(differences)}. "
            "Repeat its settings to resume it, or pick another path."
        )
    group = zarr.open_group(target, mode="r" if attrs["complete"] else "r+")
    if lost := [name for name in (*plan.variables, "done") if name not in group]:
        raise StoreError(f"{target} is damaged: it lacks {lost}. Remove it, or pick another path.")
    return group


def _do_pending_jobs(plan: Plan, group: Any, progress: Progress | None) -> None:
    done = group["done"][:]
    report = progress or (lambda done, total: None)
    report(int(done.sum()), len(done))
    while (wave := np.flatnonzero(done == 0)[: _JOBS_PER_THREAD * _thread_count()]).size:
        answers = dask.compute(*(plan.jobs[i].build() for i in wave))
        for i, answer in zip(wave, answers, strict=True):
            region = plan.jobs[i].region
            for name, values in answer.items():
                index = tuple(region.get(dim, slice(None)) for dim in plan.variables[name])
                group[name][index] = values
        done[wave] = 1
        group["done"][:] = done
        report(int(done.sum()), len(done))


def _thread_count() -> int:
    if (client := active_client()) is not None:
        return max(1, sum(client.nthreads().values()))
    return dask.config.get("num_workers", None) or CPU_COUNT


def _load(target: Path | MemoryStore) -> xr.Dataset:
    with xr.open_zarr(target, consolidated=False, chunks=None) as stored:
        result = stored.drop_vars("done").load().drop_encoding()
    # Zarr returns strings in a type that netCDF and some of xarray's own methods refuse.
    text = [name for name, labels in result.coords.items() if labels.dtype.kind == "T"]
    return result.assign_coords({name: result[name].values.astype(object) for name in text})
