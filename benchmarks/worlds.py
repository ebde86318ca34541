"""Errors with no break, of the kinds that real panels have. All are date × series."""

import numpy as np
from scipy.signal import lfilter

WARM_UP = 200


def autoregression(rng, n, phi):
    """One stationary AR(1) of unit variance for each coefficient."""
    phi = np.atleast_1d(phi)
    values = rng.standard_normal((n, len(phi)))
    values[1:] *= np.sqrt(1 - phi**2)
    for row in range(1, n):
        values[row] += phi * values[row - 1]
    return values


def volatility(rng, n):
    return np.exp(0.3 * autoregression(rng, n, 0.95))


def common_factors(rng, n, p, phi):
    return autoregression(rng, n, phi) @ rng.standard_normal((len(phi), p))


def arma(ar=(), ma=(), is_volatile=False):
    def errors(rng, n, p):
        shocks = rng.standard_normal((WARM_UP + n, p))
        shocks *= volatility(rng, WARM_UP + n) if is_volatile else 1
        return lfilter([1, *ma], [1, *-np.array(ar)], shocks, axis=0)[WARM_UP:]

    return errors


def ar1(phi):
    return lambda rng, n, p: autoregression(rng, n, np.full(p, phi))


def mixture(factors, fastest):
    def errors(rng, n, p):
        own = autoregression(rng, n, rng.uniform(0, fastest, p))
        return own + common_factors(rng, n, p, np.array(factors)) if factors else own

    return errors


def smooth_field(rng, n, p):
    """Cosines along a line. The long waves are the strong ones, and the slow ones."""
    wave = np.arange(p)
    strength = (1 + (wave / 6) ** 2) ** -0.75
    shapes = np.cos(np.pi / p * wave[:, None] * (wave + 0.5))
    return strength * autoregression(rng, n, 0.2 + 6.5 / (10 + wave)) @ shapes


# The errors, and the sd of a shift in the mean that can just be found at n = 240 and p = 60.
WORLDS = {
    "independent": (arma(), 0.14),
    "AR(1) 0.3": (ar1(0.3), 0.19),
    "AR(1) 0.6": (ar1(0.6), 0.28),
    "AR(1) 0.9": (ar1(0.9), 0.65),
    "MA(1) -0.5": (arma(ma=[-0.5]), 0.08),
    "lag 12": (arma([0] * 11 + [0.3]), 0.2),
    "AR(1) 0.5, volatile": (arma([0.5], is_volatile=True), 0.27),
    "own AR(1)s": (mixture([], 0.8), 0.21),
    "slow factors": (mixture([0.9, 0.7, 0.5], 0), 0.19),
    "factors, own AR(1)s": (mixture([0.8, 0.5, 0.2], 0.6), 0.22),
    "smooth field": (smooth_field, 0.06),
}


def design(rng, n):
    """An intercept, an independent regressor, and a slow one."""
    return np.column_stack([np.ones(n), rng.standard_normal(n), autoregression(rng, n, 0.8)])


def faint_shift(world, p):
    return WORLDS[world][1] * (60 / p) ** 0.25


def steps(rng, n, p, rows, is_undone=False):
    """Standard normal shifts at these rows, or ±1 for a few series; or one that is undone."""
    after = np.arange(n)[:, None] >= np.array(rows)
    shifts = rng.standard_normal((len(rows), p))
    shifts = np.sign(shifts) if p <= 5 else shifts
    return after @ (np.array([[1], [-1]]) * shifts[0] if is_undone else shifts)
