"""A simulation that was given no seed can still be repeated."""

import numpy as np
import pytest
import xarray as xr

import xcp

DESIGN = np.ones((60, 1))
MEANS = np.stack([np.zeros((1, 5)), np.full((1, 5), 0.3)])


def critical(rng):
    return xcp.critical_values(DESIGN, [1], "sc", draws=99, rng=rng)


def power(rng):
    return xcp.power(DESIGN, [1], MEANS, [30], "sc", draws=999, rng=rng)


@pytest.mark.parametrize("simulate", [critical, power])
@pytest.mark.parametrize("rng", [None, 2**70])
def test_the_recorded_seed_repeats_the_run(simulate, rng):
    first = simulate(rng)
    xr.testing.assert_identical(simulate(first.attrs["seed"]), first)
