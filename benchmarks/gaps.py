"""`missing="keep"` on 100 series with three common factors, in percent of panels (standard error).

python benchmarks/gaps.py [tests dating factor] [PANELS]
"""

import numpy as np
from common import print_header, print_row, share
from trials import covers, locate, main, repeat, scan
from worlds import common_factors, steps, volatility

N, P = 240, 100
CELLS = [
    (gaps, is_volatile) for gaps in ("scattered", "staggered") for is_volatile in (False, True)
]


def panel(rng, gaps, is_volatile):
    """A fifth of the cells is missing at random; or series enter and leave, and 57% are there."""
    x = np.column_stack([np.ones(N), rng.standard_normal((N, 2))])
    y = rng.standard_normal((N, P)) + common_factors(rng, N, P, np.zeros(3))
    y = y * (volatility(rng, N) if is_volatile else 1) + x @ rng.normal(0, 10, (3, P))
    rows, entry = np.arange(N)[:, None], rng.integers(-N // 2, N - N // 6, P)
    is_gone = rows >= entry.clip(0) + rng.integers(N // 4, N + N // 8, P)
    is_missing = rng.random((N, P)) < 0.2 if gaps == "scattered" else (rows < entry) | is_gone
    return x, np.where(is_missing, np.nan, y)


def test_trial(rng, *cell):
    (x, y), column = panel(rng, *cell), rng.integers(2)
    moved = y + 0.15 * x[:, [column]] * steps(rng, N, P, [N // 2])
    quiet, found = (scan(z, x, [column], rng, missing="keep") for z in (y, moved))
    return quiet["pvalue"][0] <= 0.05, found["pvalue"][0] <= 0.05, quiet["withheld"]


def tests(panels):
    print_header("gaps", "common volatility", "size", "power at 0.15 sd", "withheld")
    for cell in CELLS:
        print_row(*cell, *map(share, repeat(panels, test_trial, *cell)))


def dating_trial(rng, *cell):
    (x, y), row = panel(rng, *cell), 100
    moved = y + 0.45 * x[:, [rng.integers(2)]] * steps(rng, N, P, [row])
    quiet, found = (locate(z, x, rng, missing="keep") for z in (y, moved))
    return quiet["n_breaks"] == 0, found["n_breaks"] == 1, covers(found, row)


def dating(panels):
    print_header("gaps", "common volatility", "none found", "one counted", "its interval covers")
    for cell in CELLS:
        print_row(*cell, *map(share, repeat(panels, dating_trial, *cell)))


def factor_trial(rng, sd):
    x, y = panel(rng, "staggered", False)
    factor = rng.standard_normal(N) + sd * (np.arange(N) >= N // 2)
    return [
        scan(y + np.outer(factor, rng.standard_normal(P)), x, [0], rng, missing="keep")["pvalue"][0]
        <= 0.05
    ]


def factor(panels):
    print_header("shift of a common factor, in its sd", "found")
    for sd in (0.5, 1, 2, 10):
        print_row(sd, share(repeat(panels, factor_trial, sd)[0]))


if __name__ == "__main__":
    main(tests, dating, factor)
