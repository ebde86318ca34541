"""Draws of the largest D when nothing changes. Draw i depends on the seed and on i alone.

A new null is a module here, named as users name it, with a function `make`; and a line in `NULLS`.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, Protocol


class Null(Protocol):
    def draw(self, route: Any, seed: int, draws: range, /) -> Any:
        """The largest D in each of these draws, as draw × contrast."""


@dataclass(frozen=True)
class Traits:
    """What the rest of xcp may know of a null, without loading the kernels."""

    draws: str  # ends the sentence "The null is 1,999 draws ..."
    assumes: str
    resamples: bool = False  # the panel's residuals, and so serves every model and block
    is_limit: bool = False  # for many assets, whose number it ignores


NULLS = {
    "wild": Traits("that flip the residuals' signs", "independent dates, of any scale", True),
    "gaussian": Traits("of Gaussian errors", "independent normal dates with one covariance"),
    "asymptotic": Traits(
        "of the paper's limit", "many independent dates with one covariance", is_limit=True
    ),
}


def make_null(name: str, cells: Any, scale: Any, fit: Any = None, block: int = 1) -> Null:
    """From the `Cells` and the scale; a null that resamples needs the `Fit` and the block too."""
    make = import_module(f"{__name__}.{name}").make
    return make(fit, block) if NULLS[name].resamples else make(cells.x, cells.offsets, scale)
