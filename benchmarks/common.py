"""Data, timing and tables for the benchmarks."""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xcp

DATA = Path(os.environ.get("XCP_DATA", Path(__file__).parents[2] / "shared" / "data"))


def french(first=None, last=None):
    """Excess returns of the portfolios that are complete in the window, and the design."""
    portfolios = xcp.read_panel(DATA / "french" / "100_Portfolios_10x10.csv")
    factors = xcp.read_panel(DATA / "french" / "F-F_Research_Data_Factors.csv")
    returns = portfolios.sel(time=slice(first, last)).dropna("asset")
    factors = factors.sel(time=returns.time)
    return returns - factors.sel(asset="RF", drop=True), xcp.add_intercept(
        factors.drop_sel(asset="RF")
    )


def as_panel(values):
    return xr.DataArray(values, dims=("time", "asset"))


def gaussian_problem(n, p, size=4, seed=0):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(n), rng.normal(size=(n, size - 1))])
    return as_panel(rng.normal(size=(n, p))), design


def best_of(repeats, call):
    """The least wall time of a call, and what it returned."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        value = call()
        seconds.append(time.perf_counter() - started)
    return min(seconds), value


def cpu_ratio(call, baseline, repeats=6):
    """Of the least processor times. The two take turns, since a machine's speed drifts."""
    seconds = np.empty((repeats, 2))
    for k, which in np.ndindex(seconds.shape):
        started = time.process_time()
        (call, baseline)[which]()
        seconds[k, which] = time.process_time() - started
    return f"{np.divide(*seconds.min(axis=0)):.1f}"


def share(hits):
    """A percentage with its standard error."""
    rate = np.mean(hits)
    return f"{100 * rate:.1f} ({100 * np.sqrt(rate * (1 - rate) / len(hits)):.1f})"


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*names):
    print()
    print_row(*names)
    print_row(*["---"] * len(names))


def write_csv(path, rows, columns, digits=6):
    """Hourly rows, newest first. Lines repeat after 200,000 cells, so that writing is quick."""
    values = np.random.default_rng(0).normal(size=(200_000 // columns, columns)).round(digits)
    lines = [",".join(map(repr, row)) for row in values.tolist()]
    with path.open("w") as file:
        print("date", *(f"s{number}" for number in range(columns)), sep=",", file=file)
        for row, stamp in enumerate(pd.date_range("1990", periods=rows, freq="h")[::-1]):
            file.write(f"{stamp},{lines[row % len(lines)]}\n")
    return path
