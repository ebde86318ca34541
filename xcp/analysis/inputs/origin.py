"""Where an array was read from, for errors and for the record."""

from typing import Any

from dask.highlevelgraph import HighLevelGraph

from xcp.redaction import redact, redact_path


def _zarr_store(opened: Any) -> str:
    """Look through xarray's wrappers, which keep the store's name nowhere else."""
    while opened is not None and not hasattr(opened, "store_path"):
        inner = getattr(opened, "array", None)
        opened = getattr(opened, "_array", None) if inner is None else inner
    return "" if opened is None else redact(str(opened.store_path).removeprefix("file://"))


def origin_of(data: Any) -> str:
    """The file or store behind a DataArray or Dataset, without secrets; empty if unknown."""
    if source := getattr(data, "encoding", {}).get("source"):
        return redact_path(source)
    graph = data.__dask_graph__() if hasattr(data, "__dask_graph__") else None
    if not isinstance(graph, HighLevelGraph):
        return ""
    opened = [graph[key] for key in graph.layers if key.startswith("original-") and key in graph]
    return " or ".join(sorted(set(filter(None, map(_zarr_store, opened))))[:3])
