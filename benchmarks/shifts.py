"""The shifts that `locate` reports, in percent of panels (standard error).

python benchmarks/shifts.py [balanced movers] [PANELS]
"""

import numpy as np
from common import print_header, print_row, share
from trials import locate, main, repeat, scan
from worlds import WORLDS

N, ROW = 120, 36
ONES = np.ones((N, 1))


def balanced_trial(rng, p):
    step = (np.arange(N) >= ROW)[:, None]
    y, faint = (
        rng.standard_normal((N, p)) + 2 * step,
        rng.standard_normal((N, p)) + 0.6 / p**0.3 * step,
    )
    counted = [locate(y, ONES, rng, balance=is_on)["n_breaks"] == 1 for is_on in (True, False)]
    found = locate(y, ONES, rng, balance=True, n_breaks=1)
    shift, error = found["shift_estimate"][0, 0], found["shift_error"][0, 0]
    tests = [scan(faint, ONES, [0], rng, "sc", balance=is_on) for is_on in (True, False)]
    power = [test["pvalue"][0] <= 0.05 for test in tests]
    return shift.mean() / 2, np.mean(np.abs(shift - 2) < 1.96 * error), *counted, *power


def balanced(panels):
    """Every series steps by 2 sd."""
    columns = "mean shift over the truth", "±1.96 errors cover", "counted", "without balance"
    print_header("p", *columns, "power of scan", "without balance")
    for p in (1, 3, 5, 10, 30):
        ratio, *rates = repeat(panels, balanced_trial, p)
        print_row(p, f"{ratio.mean():.3f}", *map(share, rates))


def mover_trial(rng, world, p, options):
    found = locate(WORLDS[world][0](rng, 2 * N, p), np.ones((2 * N, 1)), rng, n_breaks=1, **options)
    return [found["shift_pvalue_holm"][0].min() <= 0.05]


def movers(panels):
    """With no break, and `n_breaks=1`."""
    print_header("errors", "options", "p", "some asset is called significant")
    for world, options in [
        ("independent", {}),
        ("AR(1) 0.3", {"block": 12}),
        ("AR(1) 0.6", {"robust": True}),
    ]:
        for p in (1, 10, 50):
            print_row(world, options, p, share(repeat(panels, mover_trial, world, p, options)[0]))


if __name__ == "__main__":
    main(balanced, movers)
