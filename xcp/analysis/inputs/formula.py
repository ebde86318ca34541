"""A design from a formula such as ``"trend + season(12) + mkt"``, by way of formulaic."""

import ast
import json
import re
from collections.abc import Hashable
from dataclasses import asdict, dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcp.analysis.inputs.calendar import Calendar
from xcp.analysis.inputs.design import (
    INTERCEPT,
    USE_TREND,
    Design,
    checked_design,
    rounding_in,
    term_key,
)
from xcp.analysis.inputs.labels import as_dates, is_dated
from xcp.analysis.inputs.variables import gather_variables
from xcp.core.checks import whole_number
from xcp.core.names import listing, show_label
from xcp.errors import InputError

_LITERALS = ast.Constant | ast.List | ast.Tuple | ast.Load | ast.Expression
_OPERATIONS = ast.BinOp | ast.UnaryOp | ast.Compare | ast.operator | ast.unaryop | ast.cmpop


@dataclass(frozen=True)
class Formula:
    """A formula, and what it learnt from the first dates that it met, as plain values.

    `Formula(text).evaluate(...)` learns. The formula that it returns, or that `from_json`
    restores, gives later dates the same origin of `trend`, the same seasons and the same columns.

    Examples
    --------
    >>> months = pd.date_range("2020-01", periods=8, freq="QS")
    >>> panel = xr.DataArray(np.zeros(8), {"time": months})
    >>> _, formula = Formula("trend + season(4)").evaluate(panel[:6], "time")
    >>> later, _ = Formula.from_json(formula.to_json()).evaluate(panel[6:], "time")
    >>> later.values.round(2)
    array([[ 1.  ,  1.5 , -0.25,  0.75, -0.25],
           [ 1.  ,  1.75, -0.25, -0.25,  0.75]])
    """

    text: str
    calendar: Calendar | None = None
    seasons: dict[str, list[int]] = field(default_factory=dict)  # for each k, those that occur
    state: str = "{}, {}"  # literals: what center() and its like learnt, and each factor's levels
    is_stored: bool = False

    def to_json(self) -> str:
        return json.dumps({k: v for k, v in asdict(self).items() if k != "is_stored"})

    @classmethod
    def from_json(cls, record: str) -> "Formula":
        """Nothing is evaluated here; and later only arithmetic, since files come from anyone."""
        fields = json.loads(record)
        return cls(**fields | {"calendar": Calendar(**fields["calendar"]), "is_stored": True})

    def evaluate(
        self, panel: xr.DataArray, time_dim: Hashable, data: Any = None, first_row: int = 0
    ) -> tuple[Design, "Formula"]:
        """The design, row for row with the panel, whose `first_row` counts if it has no labels."""
        labels = panel.indexes.get(time_dim, first_row + pd.RangeIndex(panel.sizes[time_dim]))
        if not len(labels):
            raise InputError("The panel has no dates.")
        frame, offered = gather_variables(self.text, panel, time_dim, data)
        calendar = self.calendar or Calendar.of(labels)
        cycles = _Cycles(calendar, calendar.axis(labels, first_row), labels, dict(self.seasons))
        if "trend" not in frame:
            frame["trend"] = calendar.elapsed(cycles.axis)
        # lag() must look back in time, however the rows run.
        way = -1 if calendar.elapsed(cycles.axis)[[0, -1]].argmin() else 1
        cycles = replace(cycles, axis=cycles.axis[::way], labels=labels[::way])
        matrix = self._model_matrix(frame[::way].reset_index(drop=True), cycles, offered)
        spec = matrix.model_spec
        values = np.array(matrix, float)[::way].copy()
        for name, columns in spec.variable_indices.items():
            if name in frame:  # else a gap would pass for the first level, or for False
                values[np.ix_(frame[name].isna(), columns)] = np.nan
        names = tuple(spec.column_names)
        terms: dict[str, list[str]] = {}
        for term, columns in spec.term_indices.items():
            key = term_key(str(term)) if term.degree else INTERCEPT
            function = re.match(r"(season|harmonic)\([^:]*$", key)
            for alias in [key, function[1]] if function else [key]:
                terms[alias] = [*terms.get(alias, []), *(names[k] for k in columns)]
        levels = {
            k: s["categories"] for k, (_, s) in spec.encoder_state.items() if "categories" in s
        }
        state = repr(_literal([spec.transform_state, levels]))
        design = checked_design(Design(values, names, None, rounding_in(frame), terms))
        return design, replace(self, calendar=calendar, seasons=cycles.seasons, state=state)

    def _model_matrix(self, frame: pd.DataFrame, cycles: "_Cycles", offered: list[str]) -> Any:
        import formulaic  # which takes most of a second

        try:
            terms = formulaic.Formula(_quoted(self.text, list(frame)))
            if not self.text.strip() or not isinstance(terms, formulaic.SimpleFormula):
                raise InputError("write only the regressors, with no ~ or |, as in 'trend + mkt'.")
            for factor in (factor for term in terms for factor in term.factors):
                self._check(factor.expr, factor.eval_method.value, frame, offered)
            transforms, levels = ast.literal_eval(self.state)
            for name in levels.keys() & {*frame}:
                if unseen := {*frame[name].dropna()} - {*levels[name]}:
                    raise InputError(f"{name!r} has the new level {unseen.pop()!r}.")
            kind = formulaic.parser.types.Factor.Kind.CATEGORICAL
            spec = formulaic.ModelSpec(
                terms,
                na_action="ignore",
                transform_state=transforms,
                encoder_state={k: (kind, {"categories": v}) for k, v in levels.items()},
            )
            context = {"season": cycles.season, "harmonic": cycles.harmonic}
            with np.errstate(all="ignore"):  # log(0) is reported as a gap in the design
                return spec.get_model_matrix(frame, context=context)
        except Exception as error:  # a formula is Python, and may raise anything
            cause = error.__cause__ if isinstance(error.__cause__, InputError) else error
            reason = str(cause).split("\n")[0]
            if "is not present in the dataset" in reason or "is not defined" in reason:
                reason += f" {_on_offer(offered)}"
            raise InputError(f"The formula {self.text!r} does not work: {reason}") from None

    def _check(self, factor: str, method: str, frame: pd.DataFrame, offered: list[str]) -> None:
        if method == "python" and self.is_stored:
            _refuse_code(factor, frame)
        if method != "lookup":
            return
        if factor in ("season", "harmonic") and factor not in frame:
            raise InputError("give the cycle's length, as in season(12) or harmonic(12, 2).")
        if factor not in frame:
            raise InputError(
                f"there is no variable {factor!r}. {_on_offer(offered)} To use a file, read it "
                "with xcp.read_panel."
            )
        column = pd.Index(frame[factor])
        is_text = column.inferred_type == "string"
        is_time = is_dated(as_dates(column)) or hasattr(column[0], "calendar")
        if column.dtype.kind == "m" or (is_time and (column.is_unique or not is_text)):
            raise InputError(f"{factor!r} holds dates, not numbers. {USE_TREND}")


@dataclass(frozen=True)
class _Cycles:
    """The functions that a formula gains."""

    calendar: Calendar
    axis: Any
    labels: pd.Index
    seasons: dict[str, list[int]]

    def season(self, k: int) -> dict[str, np.ndarray]:
        """Dummies less 1/k for all seasons but the first, so the intercept is the seasons' mean."""
        k = whole_number("season's k", k, 2)
        season = np.floor(self.calendar.position(self.axis, k, True) + 1e-6).astype(int) + 1
        known = self.seasons.setdefault(str(k), np.unique(season).tolist())
        for row in np.flatnonzero(~np.isin(season, known) | (season > k)):
            raise InputError(
                f"{show_label(self.labels[row])} is in none of the seasons of season({k}). These "
                "are the ones that the first dates had; and for 5, Monday to Friday."
            )
        if len(known) < 2:
            raise InputError(f"all dates fall in one season of season({k}). Leave the term out.")
        return {str(level): (season == level) - 1 / len(known) for level in known[1:]}

    def harmonic(self, k: float, order: int = 1) -> dict[str, np.ndarray]:
        """sin(2πjt/k) and cos(2πjt/k) for j = 1..order, where t is the place in the cycle."""
        if not isinstance(k, Real) or not 2 * whole_number("harmonic's order", order, 1) <= k:
            raise InputError(f"harmonic({k!r}, {order}) needs a cycle of at least twice the order.")
        angle, columns = 2 * np.pi * self.calendar.position(self.axis, k) / k, {}
        for j in range(1, order + 1):
            if 2 * j < k:  # else it is zero at every date
                columns[f"sin{j}"] = np.sin(j * angle)
            columns[f"cos{j}"] = np.cos(j * angle)
        return columns


def _on_offer(offered: list[str]) -> str:
    return (
        "Variables come from data= (a file's columns), else from the panel's coordinates; there "
        f"are {listing(map(repr, ['trend', *offered]), len(offered) + 1, 30)}."
    )


def _quoted(text: str, names: list[str]) -> str:
    """Put backticks around a name such as Mkt-RF, unless its parts are variables too."""
    for name in sorted(names, key=len, reverse=True):
        if name[0].isalpha() and not {*re.findall(r"\w+", name)} <= {*names}:
            bare = rf"(`[^`]*`|'[^']*'|\"[^\"]*\")|(?<!\w)({re.escape(name)})(?!\w)"
            text = re.sub(bare, lambda match: match[1] or f"`{match[2]}`", text)
    return text


def _refuse_code(factor: str, frame: pd.DataFrame) -> None:
    """Allow variables, arithmetic, the functions of formulas and NumPy's elementwise ones."""
    from formulaic.transforms import TRANSFORMS

    known = {*TRANSFORMS, *frame, "season", "harmonic", "abs"}
    # With no quotes or escapes in a name, Python and formulaic agree on where it ends.
    for node in ast.walk(ast.parse(re.sub(r"`[^`'\"\\#]*`", "trend", factor), mode="eval")):
        if isinstance(node, ast.Attribute):
            is_numpy = isinstance(node.value, ast.Name) and node.value.id == "np"
            allowed = is_numpy and isinstance(vars(np).get(node.attr), np.ufunc)
        elif isinstance(node, ast.Name):
            allowed = node.id in known
        else:
            allowed = isinstance(node, _LITERALS | _OPERATIONS | ast.Call | ast.keyword)
        if not allowed:
            raise InputError(
                f"{factor!r} is more than arithmetic on known variables, and a stored formula "
                "runs no code. Compute it as a variable of the data."
            )


def _literal(value: Any) -> Any:
    if isinstance(value, dict):
        return {_literal(key): _literal(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return list(map(_literal, value))
    return value.item() if isinstance(value, np.generic) else value
