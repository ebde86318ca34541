"""Check the options that several analyses share."""

import math
from collections.abc import Sequence
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np

from xcp.core.model.candidates import KINDS, default_step, exact_fraction
from xcp.core.settings import MISSING_POLICIES, NULLS, Settings
from xcp.errors import InputError

SMALL_SEEDS = 2**31  # netCDF keeps no larger integer attribute
RIDGE_RANGE = (1e-6, 1e6)


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}={value!r} is not one of {', '.join(map(repr, choices))}.")
    return value


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name}={value!r} must be an integer, {least} or more.")
    return int(value)


def number_between(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise InputError(f"{name}={value!r} must be a number above {low:g} and below {high:g}.")
    return float(value)


def check_eps(eps: Any) -> Fraction | None:
    if eps is None:
        return None
    number_between("eps", eps, 1e-8, 0.5)
    return exact_fraction(eps)


def seed_from(rng: Any) -> int:
    """An integer that repeats the run when it is passed as `rng`."""
    if isinstance(rng, str) and rng.isdecimal():  # how a result records a large seed
        return int(rng)
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng={rng!r} must be None, an integer of 0 or more, or a numpy.random.Generator."
        ) from None
    entropy = getattr(generator.bit_generator.seed_seq, "entropy", None)
    is_unused = (
        rng is not None
        and isinstance(entropy, Integral)
        and isinstance(generator.bit_generator, np.random.PCG64)
        and generator.bit_generator.state == np.random.PCG64(int(entropy)).state
    )
    drawn = int(generator.integers(SMALL_SEEDS))
    return int(entropy) if is_unused else drawn  # type: ignore[arg-type]


def _refuse_uncalibrated(settings: Settings) -> None:
    if settings.null == "wild" or not settings.draws:
        return
    reasons = {
        "balance=True": (settings.balance, "ignores that the weights come from the data"),
        f"block={settings.block!r}": (settings.block not in (None, 1), "draws independent dates"),
        f"ridge={settings.ridge}": (
            settings.ridge is not None,
            "needs a statistic that is free of the assets' covariance, and the ridge's is not",
        ),
    }
    for option, (is_used, reason) in reasons.items():
        if is_used:
            raise InputError(
                f"{option} has no valid calibration with null={settings.null!r}, which {reason}. "
                'Use null="wild".'
            )


def make_settings(
    n_rows: int,
    n_regressors: int,
    *,
    kind: Any = "mc",
    eps: Any = None,
    step: Any = None,
    null: Any = "wild",
    draws: Any = 0,
    alpha: Any = 0.05,
    balance: Any = False,
    block: Any = None,
    ridge: Any = None,
    missing: Any = "raise",
    rng: Any = None,
) -> Settings:
    """Check each option, and choose the step if none is given."""
    one_of("kind", kind, KINDS)
    step = default_step(n_rows, n_regressors, kind) if step is None else step
    if whole_number("step", step, 1) > 1 and kind == "disc":
        raise InputError(
            f'step={step} does not apply to kind="disc", whose cuts are set by eps. '
            'Leave step out, or use kind="mc".'
        )
    if not isinstance(balance, bool | np.bool_):
        raise InputError(f"balance={balance!r} must be True or False.")
    if isinstance(block, str) and block != "auto":
        raise InputError(f'block={block!r} must be a number of dates, or "auto".')
    if (
        ridge is not None
        and not RIDGE_RANGE[0] <= number_between("ridge", ridge, 0, math.inf) <= RIDGE_RANGE[1]
    ):
        raise InputError(f"ridge={ridge!r} must lie between 1e-6 and 1e6; 1 is a good start.")
    settings = Settings(
        kind=kind,
        eps=check_eps(eps),
        step=int(step),
        null=one_of("null", null, NULLS),
        draws=whole_number("draws", draws, 0),
        alpha=number_between("alpha", alpha, 0, 1),
        balance=bool(balance),
        block=block if block in (None, "auto") else whole_number("block", block, 1),
        ridge=None if ridge is None else float(ridge),
        missing=one_of("missing", missing, MISSING_POLICIES),
        seed=seed_from(rng),
    )
    _refuse_uncalibrated(settings)
    return settings
