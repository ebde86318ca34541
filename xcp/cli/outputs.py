"""Where a command's result goes: the terminal, an archive, a plot, a table."""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from xcp.cli.cluster import stack
from xcp.errors import InputError, import_extra

if TYPE_CHECKING:
    import xarray as xr

PLOT_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")

view_options = stack(
    click.option("--plot", metavar="FILE", help="Write the plot here: .png, .pdf or .svg."),
    click.option("--csv", metavar="FILE", help="Write the findings as a table: .csv or .xlsx."),
    click.option("--overwrite", is_flag=True, help="Replace output files that exist."),
)
output_options = stack(
    click.option("--output", "-o", metavar="STORE", help="Archive the result here, as Zarr."),
    view_options,
    click.option("--quiet", "-q", is_flag=True, help="Show no progress."),
)


@dataclass(frozen=True)
class Outputs:
    output: str | None = None
    plot: str | None = None
    csv: str | None = None
    overwrite: bool = False
    quiet: bool = False

    @classmethod
    def take(cls, options: dict[str, Any]) -> "Outputs":
        """Take these out of a command's options, and refuse a bad path before the long work."""
        from xcp.io.archive.saving import check_target
        from xcp.io.files import refuse_existing

        outputs = cls(**{k: options.pop(k) for k in cls.__dataclass_fields__ if k in options})
        if outputs.output:
            check_target(outputs.output, outputs.overwrite)
        for flag, path in ("--plot", outputs.plot), ("--csv", outputs.csv):
            if path and "://" in path:
                raise InputError(f"{flag} {path} is a URL. Give the path of a local file.")
        if outputs.plot and Path(outputs.plot).suffix.lower() not in PLOT_FORMATS:
            raise InputError(f"--plot {outputs.plot} must end in one of {', '.join(PLOT_FORMATS)}.")
        if outputs.csv and outputs.csv.lower().endswith(".xls"):
            raise InputError(f"--csv {outputs.csv} must end in .csv or .xlsx.")
        if outputs.csv and outputs.csv.lower().endswith(".xlsx"):
            import_extra("openpyxl", "excel", "Writing a workbook")
        taken = {
            Path(path).resolve() for path in (options.get("panel"), options.get("design")) if path
        }
        for path in filter(None, (outputs.output, outputs.plot, outputs.csv)):
            if Path(path).resolve() in taken:
                raise InputError(f"{path} is named twice. Give each output a path of its own.")
            taken.add(Path(path).resolve())
        for path in filter(None, (outputs.plot, outputs.csv)):
            if Path(path).exists() and not outputs.overwrite:
                raise refuse_existing(path)
        return outputs

    def note(self, message: str) -> None:
        """Progress in words, for a person at a terminal."""
        if not self.quiet and sys.stderr.isatty():
            click.echo(message, err=True)

    def deliver(self, result: "xr.Dataset") -> None:
        """Print the summary of a result, and write the files that were asked for."""
        result = result.cp.compute(progress=not self.quiet)
        encoding = sys.stdout.encoding or "utf-8"
        click.echo(result.cp.summary().encode(encoding, "backslashreplace").decode(encoding))
        self.write(result)

    def write(self, result: "xr.Dataset") -> None:
        from xcp.io.export import write_table
        from xcp.report.results import tabulate

        if self.output:
            result.attrs["command"] = json.dumps(["xcp", *sys.argv[1:]])
            result.cp.save(self.output, overwrite=self.overwrite)
        if self.csv:
            write_table(tabulate(result), self.csv, overwrite=self.overwrite)
        if self.plot:
            self.write_plot(result.cp.plot, dpi=130)
        for path in filter(None, (self.output, self.csv, self.plot)):
            self.note(f"Wrote {path}")

    def write_plot(self, draw: Callable[[], Any], dpi: int) -> None:
        import matplotlib

        from xcp.io.files import atomic_file

        matplotlib.use("Agg")
        with atomic_file(str(self.plot), self.overwrite) as draft:
            draw().savefig(draft, dpi=dpi)
