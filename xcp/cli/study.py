"""``xcp study``: the paper's studies."""

import sys
from typing import Any

import click

from xcp import studies
from xcp.cli.cluster import cluster_options, computing, stack
from xcp.cli.outputs import Outputs
from xcp.cli.storage import storage_option
from xcp.studies import models


def _several(flag: str, name: str, kind: Any, meaning: str) -> Any:
    kind = click.Choice(kind) if isinstance(kind, tuple) else kind
    return click.option(flag, name, type=kind, multiple=True, help=f"{meaning} Repeat for several.")


_designs = _several("--design", "designs", ("unstructured", "structured"), "The regressors.")
_trims = _several("--eps", "eps", float, "The shortest segment, as a share of n.")
_drifts = _several("--drift", "drifts", float, "A point of each curve, by its expected drift.")
_sizes = stack(
    _several("--n", "n", int, "The number of dates."),
    _several("--ratio", "ratios", float, "Assets per date, p/n."),
    click.option("--panels", type=int, help="Panels in each cell."),
)
_common = stack(
    click.argument("store"),
    click.option("--draws", type=int, help="Draws from each null."),
    click.option("--seed", type=int, help="Fixes every random number. Default: 0."),
    click.option("--plot", metavar="FILE", help="Write the paper's figure: .png, .pdf or .svg."),
    click.option("--overwrite", is_flag=True, help="Replace the plot if it exists."),
    click.option("--quiet", "-q", is_flag=True, help="Show no progress."),
    cluster_options,
)


@click.group()
def study() -> None:
    """Run one of the paper's studies.

    Each keeps its work in the Zarr store STORE. Repeat a command to resume it, or to print its
    table again. An option that is left out takes all the values that the paper tries.
    """


@study.command()
@_designs
@_several("--errors", "errors", models.ERROR_LAWS, "The law of the errors.")
@_sizes
@_trims
@_common
def size(**options: Any) -> None:
    """The size table, and its Q-Q plot."""
    _run("size_study", options)


@study.command()
@_designs
@_several("--change", "changes", models.CHANGES, "One break, or two.")
@click.option("--errors", type=click.Choice(models.ERROR_LAWS), help="Default: normal.")
@_sizes
@_trims
@_drifts
@_common
def power(**options: Any) -> None:
    """The power curves of the three scans."""
    _run("power_study", options)


@study.command()
@_several("--covariance", "covariances", models.COVARIANCES, "How the eigenvalues decay.")
@_several("--shift", "shifts", models.SHIFTS, "Every asset moves, or three do.")
@_sizes
@_drifts
@_common
def rivals(**options: Any) -> None:
    """The size-adjusted comparison with two rival tests."""
    _run("rivals_study", options)


@study.command()
@click.argument("portfolios")
@click.argument("factors")
@_several("--window", "windows", str, "One of the paper's six, as in 1978-07/1999-06.")
@_several("--calibration", "calibrations", ("asymptotic", "wild", "balanced"), "The null.")
@storage_option()
@_common
def french(**options: Any) -> None:
    """The tests on French's portfolios, and their rolling coefficients.

    PORTFOLIOS and FACTORS are the monthly files "100 Portfolios Formed on Size and Book-to-Market"
    and "Fama/French 3 Factors" from the Kenneth R. French Data Library.
    """
    _run("french_study", options)


def _show_progress(done: int, total: int) -> None:
    click.echo(f"\r{done:,} of {total:,} jobs done", err=True, nl=done == total)


def _run(name: str, options: dict[str, Any]) -> None:

    from xcp.studies.tables import format_study

    outputs = Outputs.take(options)
    with computing(*map(options.pop, ("scheduler", "workers", "memory_limit"))):
        given = {key: value for key, value in options.items() if value not in (None, ())}
        is_watched = sys.stderr.isatty() and not outputs.quiet
        result = getattr(studies, name)(**given, on_progress=_show_progress if is_watched else None)
    click.echo(format_study(result))
    if outputs.plot:
        outputs.write_plot(lambda: studies.plot_study(result), dpi=100)
