"""Panels larger than memory, from Zarr, on two local workers of 1 GB each. Linux only.

    python benchmarks/scale.py FOLDER

The panels (6.4 GB) are written to FOLDER, and are reused if they are there.
"""

import os
import sys
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr
from common import as_panel, best_of, gaussian_problem, print_header, print_row
from distributed import Client, LocalCluster

from xcp.analysis.inputs.options import make_settings
from xcp.analysis.inputs.problem import match_inputs
from xcp.analysis.scan import plan_work

BREAK_AT = 0.6


def stored_panel(folder, n, p, chunks, shift):
    """Float32 noise whose second slope moves by sd `shift`, and its design, both opened lazily."""
    path = Path(folder) / f"{n}x{p}.zarr"
    if not path.exists():
        rng = da.random.default_rng(0)
        x = da.from_array(gaussian_problem(n, 1)[1], (max(chunks[0], 100_000), -1))
        moved = (x[:, 1] * (da.arange(n) >= BREAK_AT * n)).rechunk(chunks[0]).astype("f4")
        noise = rng.standard_normal((n, p), chunks=chunks, dtype="f4")
        y = noise + shift * moved[:, None] * rng.standard_normal(p, chunks=chunks[1], dtype="f4")
        dataset = xr.Dataset({"y": as_panel(y), "x": (("time", "regressor"), x)})
        draft = path.with_suffix(".partial")
        dataset.to_zarr(draft, mode="w", consolidated=False)
        draft.rename(path)
    opened = xr.open_zarr(path, consolidated=False)
    return opened.y, opened.x


def _gram(block):
    block = block.astype(np.float64)
    return (block.T @ block)[None]


def one_pass(panel):
    """Y'Y in float64 (YY' for a wide panel): the least that any method must do."""
    y = panel.data if panel.shape[0] > panel.shape[1] else panel.data.T
    side = y.shape[1]
    grams = y.map_blocks(_gram, chunks=(1, side, side), new_axis=2, meta=np.empty((0, 0, 0)))
    return grams.sum(axis=0).compute()


def _reset_peak():
    Path("/proc/self/clear_refs").write_text("5")


def _peak_bytes():
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.split("VmHWM:")[1].split()[0])


def measure(client, panel, design, **options):
    processes = client.run(os.getpid)
    client.run(_reset_peak)
    seconds, result = best_of(1, lambda: panel.cp.scan(design, "x1", rng=0, **options).compute())
    peak = max(client.run(_peak_bytes).values())
    restarts = len(set(processes.values()) - set(client.run(os.getpid).values()))
    baseline = best_of(1, lambda: one_pass(panel))[0]
    settings = make_settings(len(panel), 4, draws=1999, **options)
    model = plan_work(match_inputs(panel, design, "x1"), settings).seconds / 2
    print_row(
        f"{panel.shape[0]:,} × {panel.shape[1]:,}" + ", `robust`" * ("robust" in options),
        *(f"{seconds:.1f} s", f"{baseline:.1f} s"),
        *(f"{seconds / baseline:.1f}×", f"{model:.1f} s", f"{peak / 1e6:.0f} MB", restarts),
        f"{float(result.pvalue):.4f}, {int(result.peak_split) / len(panel):.3f}",
    )


def main(folder):
    cases = [
        (stored_panel(folder, 100_000, 1000, (10_000, 1000), 0.01), {}),
        (stored_panel(folder, 1_000_000, 1000, (10_000, 1000), 0.01), {}),
        (stored_panel(folder, 500, 1_000_000, (500, 20_000), 0.02), {"ridge": 1}),
    ]
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="1GB",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )
    with cluster, Client(cluster) as client:

        def warm_up():
            with dask.config.set(scheduler="synchronous"):
                for shape in (30_000, 200), (500, 600):
                    y, x = gaussian_problem(*shape)
                    y.cp.scan(x, "x1", robust=True, draws=99)

        client.run(warm_up)
        print_header(
            "panel",
            "scan",
            "one pass",
            "ratio",
            "cost model",
            "peak of a worker",
            "restarts",
            f"p-value, peak (break at {BREAK_AT})",
        )
        for (panel, design), options in cases:
            measure(client, panel, design, **options)
            measure(client, panel, design, robust=True)


if __name__ == "__main__":
    main(sys.argv[1])
