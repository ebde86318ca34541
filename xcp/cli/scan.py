"""``xcp scan``."""

from typing import Any

import click

from xcp.cli.cluster import cluster_options, computing
from xcp.cli.inputs import file_options, given, input_options, load_inputs
from xcp.cli.options import model_options
from xcp.cli.outputs import Outputs, output_options


@click.command()
@input_options
@model_options("scan")
@output_options
@cluster_options
@file_options
def scan(
    scheduler: str | None, workers: int | None, memory_limit: str | None, **options: Any
) -> None:
    """Test a panel for a change in its response to the regressors.

    PANEL and DESIGN are files or Zarr stores, matched by date. With no DESIGN, the test is for a
    change in the mean. Each regressor is tested in turn, unless --theta says otherwise.

    \b
    xcp scan portfolios.csv factors.csv --start 1978-07 --end 1999-06 --subtract RF
    """
    outputs = Outputs.take(options)
    with computing(scheduler, workers, memory_limit):
        outputs.note("Reading...")
        panel, design, theta = load_inputs(options)
        outputs.note("Scanning... (the first run also compiles)")
        outputs.deliver(panel.cp.scan(design, theta, progress=not outputs.quiet, **given(options)))
