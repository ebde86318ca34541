"""`sparse=True` with `sc` at n = 200, in percent of panels (standard error).

    python benchmarks/few_assets.py [size means slopes dating cost] [PANELS]

skchange's ESAC score gets the threshold that holds its size in each world, which no user knows.
"""

from functools import cache, partial
from importlib.util import find_spec

import numpy as np
from common import as_panel, cpu_ratio, print_header, print_row, share
from trials import locate, main, repeat, scan
from worlds import common_factors, volatility

N, ROW, KINDS = 200, 60, ("sc", "disc")
CELLS = [(p, n_factors) for p in (100, 1000) for n_factors in (0, 3)]
ERRORS = {
    "normal": lambda rng, p: rng.standard_normal((N, p)),
    "t(5)": lambda rng, p: rng.standard_t(5, (N, p)),
    "common volatility": lambda rng, p: rng.standard_normal((N, p)) * volatility(rng, N),
}
ONES = np.ones((N, 1))


def noise(rng, p, n_factors, errors="normal"):
    return ERRORS[errors](rng, p) + common_factors(rng, N, p, np.zeros(n_factors))


def shifts(rng, p, moved):
    """Of sizes that the best test for that many movers finds about three times in four."""
    squares = {1: 24 + 2 * np.log(p / 100), 5: 42 + 10 * np.log(p / 100), p: 5 * np.sqrt(p)}[moved]
    sizes = np.sqrt(squares / moved * N / (ROW * (N - ROW))) * rng.choice([-1, 1], p)
    return np.outer(np.arange(N) >= ROW, sizes * (np.arange(p) < moved))


def rejects(y, x, rng, **options):
    return scan(y, x, [x.shape[1] - 1], rng, "sc", 199, **options)["pvalue"][0] <= 0.05


def esac(y):
    from skchange.interval_scorers import ESACScore

    scorer, triples = ESACScore().fit(y), [(0, row, N) for row in range(N // 10, N - N // 10 + 1)]
    return scorer.evaluate(scorer.precompute(y / y.std(axis=0)), np.array(triples)).max()


@cache
def esac_threshold(p, n_factors):
    return np.quantile(
        repeat(600, lambda rng, *cell: [esac(noise(rng, *cell))], p, n_factors), 0.95
    )


def size_trial(rng, *cell):
    return [rejects(noise(rng, *cell), ONES, rng, sparse=True)]


def size(panels):
    print_header("p", "factors", *ERRORS)
    for cell in CELLS:
        print_row(*cell, *(share(repeat(panels, size_trial, *cell, name)[0]) for name in ERRORS))


def mean_trial(rng, p, n_factors, moved):
    y = noise(rng, p, n_factors) + shifts(rng, p, moved)
    found = [rejects(y, ONES, rng, sparse=True), rejects(y, ONES, rng, ridge=1)]
    return [*found, esac(y) > esac_threshold(p, n_factors)] if find_spec("skchange") else found


def slope_trial(rng, p, n_factors, moved):
    x = np.column_stack([ONES, rng.standard_normal(N)])
    y = noise(rng, p, n_factors) + x[:, 1:] * shifts(rng, p, moved)
    return rejects(y, x, rng, sparse=True), rejects(y, x, rng, ridge=1)


def power(panels, trial, *methods):
    print_header("p", "factors", "movers", *methods)
    for p, n_factors in CELLS:
        for moved in (1, 5, p):
            print_row(p, n_factors, moved, *map(share, repeat(panels, trial, p, n_factors, moved)))


def means(panels):
    peer = "skchange" if find_spec("skchange") else "(skchange is not installed)"
    power(panels, mean_trial, "sparse=True", "ridge=1", peer)


def slopes(panels):
    power(panels, slope_trial, "sparse=True", "ridge=1")


def dating_trial(rng, n_factors):
    y = noise(rng, 1000, n_factors)
    quiet = locate(y, ONES, rng, sparse=True)
    y[ROW:, 0] += 1.5 * y[:, 0].std()
    found = locate(y, ONES, rng, sparse=True)
    nearest = np.abs(found["position"] - ROW).argmin()
    is_first = found["n_breaks"] > 0 and found["shift_statistic"][nearest].argmax() == 0
    error = abs(found["position"][nearest] - ROW)
    return quiet["n_breaks"] == 0, found["n_breaks"] > 0, found["n_breaks"] == 1, is_first, error


def dating(panels):
    print_header("factors", "none found", "found", "counted", "ranked first", "median error")
    for n_factors in (0, 3):
        *hits, errors = repeat(panels, dating_trial, n_factors)
        print_row(n_factors, *map(share, hits), np.median(errors))


def cost(_):
    """Processor time, over that without `sparse`: of the default, or of `ridge=1` if p > n."""
    print_header("p", "`sc`", "`disc`")
    for p in (100, 1000):
        call = partial(as_panel(noise(np.random.default_rng(0), p, 3)).cp.scan, rng=0)
        usual = partial(call, ridge=1 if p > N else None)
        pairs = [(partial(call, kind=k, sparse=True), partial(usual, kind=k)) for k in KINDS]
        print_row(p, *(cpu_ratio(*pair) for pair in pairs))


if __name__ == "__main__":
    main(size, means, slopes, dating, cost)
