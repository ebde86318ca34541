import numpy as np
import pytest
from scipy.signal import lfilter

from xcp.core.inference.patterns import season_period


def periods(n, added=0.0, count=600):
    errors = lfilter([0.8], [1, -0.6], np.random.default_rng(0).normal(size=(count, n)))
    series = errors + added - (errors + added).mean(axis=1, keepdims=True)
    return np.array([season_period(np.ones((n, 1)), z[:, None], z @ z) for z in series])


def test_the_swings_of_one_persistent_series_seldom_pass_for_a_cycle():
    assert np.mean(periods(240) > 0) <= 0.02


@pytest.mark.parametrize("period", [12, 17])
def test_a_cycle_is_found_in_a_few_of_its_periods(period):
    found = periods(120, 3 * np.sin(2 * np.pi * np.arange(120) / period), 30)
    assert np.mean(np.abs(found - period) < 1) >= 0.9
