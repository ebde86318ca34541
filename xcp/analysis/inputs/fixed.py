"""Which regressors are fitted once, and may not change."""

from dataclasses import replace
from typing import Any

import numpy as np

from xcp.analysis.inputs.contrasts import Contrasts, as_contrasts
from xcp.analysis.inputs.design import Design
from xcp.errors import InputError


def fixed_regressors(fixed: Any, design: Design) -> tuple[str, ...]:
    """Those that `fixed` names, itself or by their term, in the design's order."""
    names = [] if fixed is None else list(fixed) if np.iterable(fixed) else [fixed]
    names = [fixed] if isinstance(fixed, str) else names
    for name in names:
        if not design.named(str(name)):
            known = ", ".join(map(repr, design.terms or design.regressors))
            raise InputError(f"fixed names {name!r}, which is not in the design. It has: {known}.")
    chosen = {regressor for name in names for regressor in design.named(str(name))}
    if len(chosen) == len(design.regressors):
        raise InputError(f"fixed={fixed!r} leaves no regressor that may change. Name fewer.")
    return tuple(name for name in design.regressors if name in chosen)


def put_fixed_last(design: Design, theta: Any, fixed: tuple[str, ...]) -> tuple[Design, Contrasts]:
    """The design with its fixed columns last, and the contrasts over the others alone."""
    free = [name for name in design.regressors if name not in fixed]
    contrasts = as_contrasts(free if theta is None else theta, design.regressors, design.named)
    if not fixed:
        return design, contrasts
    order = [design.regressors.index(name) for name in (*free, *fixed)]
    weights = contrasts.matrix[:, order]
    for column in np.flatnonzero(weights[:, len(free) :].any(axis=0)):
        raise InputError(
            f"theta asks for a change in {fixed[column]!r}, which is fixed and so cannot change. "
            "Take it out of one of them."
        )
    design = replace(design, values=design.values[:, order], regressors=(*free, *fixed))
    return design, replace(contrasts, matrix=np.ascontiguousarray(weights[:, : len(free)]))
