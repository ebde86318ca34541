"""``xcp locate``."""

from typing import Any

import click

from xcp.cli.cluster import cluster_options, computing
from xcp.cli.inputs import file_options, given, input_options, load_inputs
from xcp.cli.options import model_options
from xcp.cli.outputs import Outputs, output_options


@click.command()
@input_options
@model_options("locate")
@output_options
@cluster_options
@file_options
def locate(**options: Any) -> None:
    """Date a panel's breaks, and say which assets moved.

    PANEL and DESIGN are as for `xcp scan`. Breaks in any coefficient are reported, unless --theta
    names the contrasts that matter.

    \b
    xcp locate portfolios.csv factors.csv --start 1978-07 --end 1999-06 --subtract RF
    """
    cluster = [options.pop(name) for name in ("scheduler", "workers", "memory_limit")]
    outputs = Outputs.take(options)
    with computing(*cluster):
        outputs.note("Reading...")
        panel, *model = load_inputs(options)
        outputs.note("Dating... (the first run also compiles)")
        outputs.deliver(panel.cp.locate(*model, progress=not outputs.quiet, **given(options)))
