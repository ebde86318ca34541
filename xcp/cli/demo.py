"""``xcp demo``."""

from typing import Any

import click

from xcp.cli.outputs import Outputs, output_options

WINDOW = slice("1990", "2009")
INTRODUCTION = """\
Did the three-factor model of 30 US stock portfolios change between 1990 and 2009?
The returns are from the Kenneth R. French Data Library. In Python, this is:

    import xcp
    returns, design = xcp.example_data()
    result = returns.sel(time=slice("1990", "2009")).cp.scan(design, robust=True, rng=0)
    result.cp.summary()
"""


@click.command()
@output_options
def demo(**options: Any) -> None:
    """Test real stock returns for a change in their factor loadings, offline."""
    from xcp.io.example import example_data

    outputs = Outputs.take(options)
    click.echo(INTRODUCTION)
    outputs.note("Scanning... (the first run also compiles)")
    returns, design = example_data()
    panel = returns.sel(time=WINDOW)
    outputs.deliver(panel.cp.scan(design, robust=True, rng=0, progress=not outputs.quiet))
