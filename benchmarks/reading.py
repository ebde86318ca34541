"""What reading costs: its growth with size, its limits, and the memory of `xcp convert`.

    python benchmarks/reading.py [scaling] [limits] [convert]

Times are processor seconds. The last two parts need Linux, and `convert` 5 GB of temporary disk.
"""

import gzip
import multiprocessing
import re
import resource
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from common import write_csv

from xcp.errors import InputError
from xcp.io.options import ReadOptions
from xcp.io.panel import read_panel
from xcp.io.sources import MAX_UNPACKED_BYTES
from xcp.io.stores.conversion import convert_panel

MEMORY_CAP = 2**30


def seconds(function, *arguments, **keywords):
    """Of the processor, and by the clock."""
    start = np.array([time.process_time(), time.perf_counter()])
    function(*arguments, **keywords)
    return [time.process_time(), time.perf_counter()] - start


def scaling(folder):
    print("rows x columns, decimals: read_panel; times pandas.read_csv, by processor and by clock")
    long = [(1_200, 100, 6), (12_000, 100, 6), (120_000, 100, 6), (120_000, 100, 17)]
    read_panel(write_csv(folder / "panel.csv", 51_000, 100))  # compiles
    for shape in [*long, (250, 2_000, 6), (250, 20_000, 6)]:
        path = write_csv(folder / "panel.csv", *shape)
        turns = [
            [seconds(read_panel, path), seconds(pd.read_csv, path, index_col=0, parse_dates=True)]
            for _ in range(3)
        ]
        ours, theirs = np.min(turns, axis=0)
        print(f"  {shape}: {ours[0]:.2f} s; {(ours / theirs).round(2)}")


def capped(function, *arguments):
    """Run in a fresh process that may allocate no more than the cap."""
    process = multiprocessing.get_context("spawn").Process(
        target=report, args=(function, *arguments)
    )
    process.start()
    process.join()


def report(function, path, *arguments):
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    start, outcome = time.process_time(), "done"
    try:
        function(path, *arguments)
    except InputError as error:
        outcome = str(error).split(": ", 1)[1]
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    print(f"  {path.name}: {time.process_time() - start:.2f} s, peak {peak:.0f} MiB: {outcome}")


def limits(folder):
    print(f"past the limits, under a cap of {MEMORY_CAP / 2**20:.0f} MiB")
    block = b"1,2\n" * 2**18
    with (
        zipfile.ZipFile(folder / "huge.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("huge.csv", "w") as member,
        gzip.open(folder / "huge.csv.gz", "wb", compresslevel=1) as packed,
    ):
        for _ in range(MAX_UNPACKED_BYTES // len(block) + 1):
            member.write(block)
            packed.write(block)
    with (folder / "one-line.csv").open("wb") as file:
        file.writelines(b"1," * 2**19 for _ in range(512))
    for name in "huge.zip", "huge.csv.gz", "one-line.csv":
        capped(read_panel, folder / name)


def convert(folder):
    print(f"xcp convert, under a cap of {MEMORY_CAP / 2**20:.0f} MiB")
    for rows in 15_000, 150_000:
        source = write_csv(folder / f"{rows}x1000.csv", rows, 1_000)
        print(f"  {source.stat().st_size / 2**20:,.0f} MiB of text")
        capped(convert_panel, source, folder / f"{rows}.zarr", ReadOptions())
        source.unlink()
    values = dask.array.random.default_rng(0).random((150_000, 1_000), chunks=(-1, 10))
    by_series = folder / "150000x1000-by-series.zarr"
    xr.DataArray(values, dims=("time", "asset"), name="panel").to_zarr(by_series, zarr_format=2)
    capped(convert_panel, by_series, folder / "by-date.zarr", ReadOptions())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (scaling, limits, convert)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as temporary:
            parts[name](Path(temporary))
