"""`xcp convert` and `xcp tables`."""

from typing import Any

import click

from xcp.cli.reading import pop_reading_options, reading_messages, reading_options
from xcp.cli.storage import shared_options, storage_option
from xcp.redaction import redact_path


@click.command()
@click.argument("source")
@click.argument("target")
@click.option("--overwrite", is_flag=True, help="Replace a panel that this command wrote before.")
@click.option(
    "--zarr-format", type=click.Choice([2, 3]), default=3, show_default=True, help="Zarr format."
)
@reading_options()
@storage_option("output-")
def convert(source: str, target: str, **options: Any) -> None:
    """Turn any file into a chunked Zarr panel.

    SOURCE may be larger than memory. TARGET is a path or an fsspec URL.
    """
    from xcp.io.options import ReadOptions
    from xcp.io.stores.conversion import convert_panel

    reading = ReadOptions(**pop_reading_options(options))
    options["storage_options"] = options.pop("output_storage_options") or shared_options(
        reading.storage_options, target, [source, target]
    )
    with reading_messages():
        lengths = convert_panel(source, target, reading, **options)
    shape = ", ".join(f"{dim} {length:,}" for dim, (length, _) in lengths.items())
    chunks = " x ".join(f"{chunk:,}" for _, chunk in lengths.values())
    click.echo(f"Wrote {redact_path(target)}: {shape}, in chunks of {chunks}.")


@click.command()
@click.argument("file")
@click.option("--encoding", metavar="NAME", help="Code page, such as cp1251.")
@click.option("--delimiter", metavar="CHAR", help="Character between cells, or 'tab' or 'space'.")
@storage_option()
def tables(file: str, **options: Any) -> None:
    """List the tables, sheets or variables in a file.

    Pass a number or a title from the list to --table.
    """
    from xcp.io.panel import list_tables

    listing = list_tables(file, **pop_reading_options(options))
    click.echo(f"{'table':>5} {'rows':>9} {'columns':>9}  title")
    for number, title, rows, columns in listing.itertuples(name=None):
        # A title must not send control codes to the terminal.
        shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in title)
        click.echo(f"{number:>5} {rows:>9,} {columns:>9,}  {shown or '(untitled)'}")
