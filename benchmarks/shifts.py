"""The shifts that `locate` reports, in percent of panels (standard error).

python benchmarks/shifts.py [balanced size movers] [PANELS]
"""

import numpy as np
from common import french, print_header, print_row, share
from trials import locate, main, repeat, scan
from worlds import WORLDS, design, volatility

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


def size(panels):
    """Of `scan` with `balance=True`, for the intercept and a slope."""
    y, x = (table.values for table in french("1996-08", None))

    def trial(rng, errors):
        rows = rng.permutation(len(y))
        if errors == "shuffled French returns":
            return scan(y[rows], x[rows], [0, 1], rng, balance=True)["pvalue"] <= 0.05
        scale = volatility(rng, 200) if "vol" in errors else rng.chisquare(5, (200, 1)) ** -0.5
        noise = scale * rng.standard_normal((200, 60))
        return scan(noise, design(rng, 200), [0, 1], rng, balance=True)["pvalue"] <= 0.05

    print_header("errors", "intercept", "slope")
    for errors in ("common volatility", "multivariate t(5)", "shuffled French returns"):
        print_row(errors, *map(share, repeat(panels, trial, errors)))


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
    main(balanced, size, movers)
