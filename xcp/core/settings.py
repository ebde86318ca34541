"""The options of a scan, once checked."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

NULLS = ("wild", "gaussian", "asymptotic")
MISSING_POLICIES = ("raise", "drop_assets", "drop_dates")


@dataclass(frozen=True)
class Settings:
    """`eps` stays None if not given: its default depends on how many dates are dropped."""

    kind: str = "mc"
    eps: Fraction | None = None
    step: int = 1
    null: str = "wild"
    draws: int = 1999
    alpha: float = 0.05
    balance: bool = False
    block: int | Literal["auto"] | None = None
    ridge: float | None = None
    missing: str = "raise"
    seed: int = 0
