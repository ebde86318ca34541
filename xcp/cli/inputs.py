"""The arguments that `xcp scan` and `xcp locate` share, and what they turn into."""

import re
import warnings
from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import click

from xcp.cli.cluster import stack
from xcp.cli.reading import pop_reading_options, reading_messages, reading_options
from xcp.cli.transforms import TRANSFORMS
from xcp.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from xcp.cli.preparation import Recipe

SMALL_BYTES = 2**25  # a panel this small is read at once, so that one error can name its gaps too

data_options = stack(
    click.option("--start", metavar="DATE", help="First date to use, such as 1978-07."),
    click.option("--end", metavar="DATE", help="Last date to use."),
    click.option("--transform", type=click.Choice(TRANSFORMS), help="For panel and design."),
    click.option(
        "--design-transform",
        type=click.Choice([*TRANSFORMS, "none"]),
        help="For the design, in place of --transform.",
    ),
    click.option(
        "--subtract", metavar="NAME", help="Take this design column, such as RF, from each asset."
    ),
    click.option("--garch", is_flag=True, help="First pass each asset through an AR-GARCH filter."),
    click.option(
        "--match-by",
        type=click.Choice(["day", "month", "quarter", "year"]),
        help="Match the two files' dates by period, as for month ends against month starts.",
    ),
    click.option(
        "--asset-dim", multiple=True, metavar="NAME", help="A dimension that holds assets."
    ),
    click.option("--each", is_flag=True, help="Test each series or cell alone."),
)

design_options = stack(
    click.option(
        "--formula",
        metavar="TERMS",
        help="Such as 'trend + season(12) + mkt', of the columns of DESIGN, or else of PANEL.",
    ),
    click.option(
        "--regressors", metavar="A,B,...", help="Columns to use. Default: all of DESIGN's."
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
        "--fixed", multiple=True, metavar="A,B,...", help="Terms or regressors that may not change."
    ),
)

file_options = stack(reading_options(), reading_options("design-"))


def _split(text: str) -> list[str]:
    """At commas, but not at those of a term such as harmonic(12, 2)."""
    return [item.strip() for item in re.split(r",(?![^(]*\))", text) if item.strip()]


def _thetas(text: str, regressors: list[str]) -> list[Any]:
    """The contrasts in one flag. A name that is unknown is refused later, with the known ones."""
    items = [text] if text in regressors else _split(text) or [text]
    try:
        if set(items) <= set(regressors):
            return items
        if all("=" in item for item in items):
            pairs = (item.rpartition("=") for item in items)
            return [{name.strip(): float(weight) for name, _, weight in pairs}]
        return [[float(item) for item in items]]
    except ValueError:
        return items


def _recipe(options: dict[str, Any], has_design: bool) -> "Recipe":
    from xcp.cli.preparation import Recipe

    given = {field.name: options.pop(field.name) for field in fields(Recipe)}
    options["missing"] = given["missing"]
    if given["regressors"] is not None:
        given["regressors"] = _split(given["regressors"])
    if given["formula"] is not None and given["regressors"] is not None:
        raise InputError("--formula and --regressors both name the regressors. Give one of them.")
    if "~" in (given["formula"] or ""):
        raise InputError("--formula takes only the regressors. Name the responses with --columns.")
    if given["formula"] is not None and not given["intercept"]:
        given["formula"] += " - 1"
    has_regressors = has_design or given["formula"] or given["regressors"]
    if not has_regressors and (given["subtract"] or not given["intercept"]):
        raise InputError("--subtract and --no-intercept need a DESIGN file, or a --formula.")
    return Recipe(**given)


def _from_one_file(
    path: str, reading: dict[str, Any], panel: "xr.DataArray", recipe: "Recipe"
) -> "tuple[xr.DataArray, xr.DataArray | None]":
    """With no DESIGN, regressors are other columns of the panel's file, and are not responses."""
    from xcp.analysis.inputs.variables import mentioned
    from xcp.io.panel import read_panel

    text = recipe.formula or " ".join(f"`{name}`" for name in recipe.regressors or ())
    text += f" `{recipe.subtract}`" if recipe.subtract else ""
    words = re.findall(r"`([^`]+)`|(?<![\w.'\"])([^\W\d][\w.]*)(?![\w.]|\s*[(=][^=])", text)
    names = dict.fromkeys(quoted or bare for quoted, bare in words)
    wanted = [name for name in names if name not in (*panel.coords, "Intercept")]
    wanted = [name for name in wanted if name != "trend" or not recipe.formula]
    is_wide = "asset" in panel.dims and "value_column" not in panel.encoding
    table = panel
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they were given when the panel was read
        if not is_wide:
            keyword = "value_column" if "value_column" in panel.encoding else "table"
            series = {name: read_panel(path, **reading | {keyword: name}) for name in wanted}
            return panel, _common(series, panel) if series else None
        if "columns" in reading and wanted:
            others = {key: value for key, value in reading.items() if key != "columns"}
            try:
                table = read_panel(path, columns=wanted, **others)
            except InputError:  # a word is no column: a part of Mkt-RF, or a slip
                table = read_panel(path, **others)
    used = mentioned(text, table.get_index("asset")) if text else []
    if not (used or wanted):
        return panel, None
    if both := [name for name in used if name in reading.get("columns", ())]:
        raise InputError(f"{both[0]!r} is both among --columns and a regressor. Make it one.")
    return panel.drop_sel(asset=used, errors="ignore"), table


def _common(series: "dict[str, xr.DataArray]", panel: "xr.DataArray") -> "xr.DataArray":
    """Variables of a long table or a grid as regressors, which all assets must share."""
    import xarray as xr

    from xcp.analysis.inputs.dimensions import find_time_dim

    time_dim = find_time_dim(panel)
    for name, values in series.items():
        others = [dim for dim in values.dims if dim != time_dim]
        series[name] = values.max(others).reset_coords(drop=True)
        if time_dim not in values.dims or (series[name] > values.min(others)).any():
            raise InputError(
                f"The regressor {name!r} differs by {' and '.join(map(str, others))}. xcp takes "
                "only regressors that are common to all assets."
            )
    return xr.Dataset(series).to_dataarray("regressor")


def _asset_dims(options: dict[str, Any]) -> list[str] | None:
    named = [name for text in options["asset_dim"] for name in text.split(",")]
    if options.pop("each"):
        if named:
            raise InputError("--each tests each series alone, so leave out --asset-dim.")
        return []
    return named or None


def load_inputs(
    options: dict[str, Any],
    select: "Callable[[xr.DataArray], xr.DataArray]" = lambda panel: panel,
    constants: list[str] | None = None,
) -> "tuple[xr.DataArray, dict[str, Any]]":
    """Take this module's flags out of `options`: the panel, and the keywords that they become.

    `select` picks rows of the file before any are read. `constants` is as in `prepare`.
    """
    from xcp.cli.preparation import prepare
    from xcp.io.panel import read_panel

    for_panel, for_design = pop_reading_options(options), pop_reading_options(options, "design-")
    panel_path, design_path = options.pop("panel"), options.pop("design")
    recipe = _recipe(options, design_path is not None)
    asset_dim = options["asset_dim"] = _asset_dims(options)
    with reading_messages():
        panel, table = select(read_panel(panel_path, **for_panel)), None
        panel = panel.compute() if panel.nbytes <= SMALL_BYTES else panel
        if design_path is None:
            panel, table = _from_one_file(panel_path, for_panel, panel, recipe)
    if design_path is not None:
        with reading_messages("design-"):
            table = read_panel(design_path, **for_design)
    with reading_messages():
        panel, design = prepare(panel, table, recipe, asset_dim, constants)
    if options.pop("garch"):
        gaps = "raise" if options["missing"] in (None, "raise") else "skip"
        panel = panel.cp.garch_filter(missing=gaps, asset_dim=asset_dim)
    regressors = [] if design is None else list(design.indexes["regressor"])
    thetas = [theta for text in options.pop("theta") for theta in _thetas(text, regressors)]
    fixed = [name for text in options.pop("fixed") for name in _split(text)]
    inputs = {"theta": thetas[0] if len(thetas) == 1 else thetas or None, "fixed": fixed or None}
    if recipe.formula is None:
        return panel, inputs | {"design": design}
    return panel, inputs | {"design": recipe.formula, "data": design}
