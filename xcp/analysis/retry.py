"""Survive the loss of a worker that held a panel sent from memory."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from functools import wraps
from typing import Any

import xarray as xr

from xcp.analysis.inputs.options import seed_from

ATTEMPTS = 3
# Only its `reason` tells a loss from `Client.restart`, which must stop the work. The values are
# not documented, so tests/graph/test_elastic.py provokes each.
LOSSES = ("already forgotten", "lost dependencies")


def again_if_data_is_lost(analysis: Callable[..., xr.Dataset]) -> Callable[..., xr.Dataset]:
    """A cluster can recompute all but scattered data, so send that again."""

    @wraps(analysis)
    def attempt(*arguments: Any, rng: Any, **options: Any) -> xr.Dataset:
        options["rng"] = None if rng is None else seed_from(rng)  # a generator would move on
        for _ in range(ATTEMPTS - 1):
            try:
                return analysis(*arguments, **options)
            except CancelledError as error:
                if getattr(error, "reason", None) not in LOSSES:
                    raise
        return analysis(*arguments, **options)

    return attempt
