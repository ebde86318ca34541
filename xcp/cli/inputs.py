"""The arguments that `xcp scan` and `xcp locate` share, and what they turn into."""

from typing import TYPE_CHECKING, Any

import click

from xcp.cli.cluster import stack
from xcp.cli.reading import pop_reading_options, reading_messages, reading_options
from xcp.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


input_options = stack(
    click.argument("panel"),
    click.argument("design", required=False),
    click.option("--start", metavar="DATE", help="First date to use, such as 1978-07."),
    click.option("--end", metavar="DATE", help="Last date to use."),
    click.option(
        "--subtract", metavar="NAME", help="Take this design column, such as RF, from each asset."
    ),
    click.option(
        "--regressors",
        metavar="A,B,...",
        help="Design columns to use. Default: all the rest.",
    ),
    click.option(
        "--intercept/--no-intercept", default=True, help="Add an intercept. Default: yes."
    ),
    click.option(
        "--theta",
        multiple=True,
        help="A contrast: HML, HML=1,SMB=-1 or a weight for each regressor. Repeat for more.",
    ),
    click.option(
        "--match-by",
        type=click.Choice(["day", "month", "quarter", "year"]),
        help="Match the two files' dates by period, as for month ends against month starts.",
    ),
    click.option("--garch", is_flag=True, help="First pass each asset through an AR-GARCH filter."),
    click.option(
        "--asset-dim", multiple=True, metavar="NAME", help="A dimension that holds assets."
    ),
)

file_options = stack(reading_options(), reading_options("design-"))


def _parse_theta(text: str, regressors: list[str]) -> Any:
    if text in regressors:
        return text
    items = [item.strip() for item in text.split(",")]
    try:
        if all("=" in item for item in items):
            pairs = (item.rpartition("=") for item in items)
            return {name.strip(): float(weight) for name, _, weight in pairs}
        return [float(item) for item in items]
    except ValueError:
        return text  # refused later, with the list of regressors


def _thetas(texts: tuple[str, ...], regressors: list[str]) -> Any:
    thetas: list[Any] = []
    for text in texts:
        names = [name.strip() for name in text.split(",")]
        thetas += names if set(names) <= set(regressors) else [_parse_theta(text, regressors)]
    return thetas[0] if len(thetas) == 1 else thetas or None


def load_inputs(options: dict[str, Any]) -> "tuple[xr.DataArray, xr.DataArray | None, Any]":
    """Take `input_options` and `file_options` out of `options`: the panel, design and theta."""
    from xcp.analysis.inputs.design import INTERCEPT
    from xcp.cli.preparation import Recipe, prepare
    from xcp.io.panel import read_panel

    for_panel, for_design = pop_reading_options(options), pop_reading_options(options, "design-")
    panel_path, design_path = options.pop("panel"), options.pop("design")
    listed = options.pop("regressors")
    recipe = Recipe(
        regressors=None if listed is None else [k.strip() for k in listed.split(",") if k.strip()],
        drops_dates=options["missing"] == "drop_dates",
        **{k: options.pop(k) for k in ("start", "end", "subtract", "intercept", "match_by")},
    )
    if design_path is None and (recipe.subtract or recipe.regressors or not recipe.intercept):
        raise InputError("--subtract, --regressors and --no-intercept need a DESIGN file.")
    options["asset_dim"] = [k for text in options["asset_dim"] for k in text.split(",")] or None
    with reading_messages():
        panel = read_panel(panel_path, **for_panel)
    with reading_messages("design-"):
        table = None if design_path is None else read_panel(design_path, **for_design)
    with reading_messages():
        panel, design = prepare(panel, table, recipe, options["asset_dim"])
    if options.pop("garch"):
        gaps = "raise" if options["missing"] in (None, "raise") else "skip"
        panel = panel.cp.garch_filter(missing=gaps, asset_dim=options["asset_dim"])
    regressors = [INTERCEPT] if design is None else list(design["regressor"].values)
    return panel, design, _thetas(options.pop("theta"), regressors)


def given(options: dict[str, Any]) -> dict[str, Any]:
    """The options that the user set; the library's defaults serve for the rest."""
    return {name: value for name, value in options.items() if value is not None}
