"""Size, power, diagnostics and leakage of `scan`, by simulation.

    python benchmarks/calibration.py [--panels N] [size] [combined] [power] [diagnostics] [leakage]

Each panel has its own seed, and is tested at 5% with 99 draws, at which that level is exact. Where
no contrast is named, the panels take the regressors in turn. `sc` and `mc` get half the panels.
"""

import argparse
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import dask
import numpy as np
from common import DATA, as_panel, french, print_header, print_row, share
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

N, P, WIDE, BURN_IN = 200, 60, 600, 200
FLAGS = ("common_volatility", "heavy_tails", "serial_dependence")
BALANCE, RIDGE, ASYMPTOTIC = {"balance": True}, {"ridge": 1}, {"null": "asymptotic"}


def autoregression(rng, correlation, width):
    shocks = rng.normal(size=(N + BURN_IN, width)) * np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], shocks, axis=0)[BURN_IN:]


def volatility(rng):
    return np.exp(0.3 * autoregression(rng, 0.95, 1))


def with_factors(rng):
    return rng.normal(size=(N, WIDE)) + rng.normal(size=(N, 3)) @ rng.normal(size=(3, WIDE))


ERRORS = {
    "Gaussian": lambda rng: rng.normal(size=(N, P)),
    "independent t(6)": lambda rng: rng.standard_t(6, (N, P)),
    "common volatility": lambda rng: rng.normal(size=(N, P)) * volatility(rng),
    "multivariate t(5)": lambda rng: (
        rng.normal(size=(N, P)) / np.sqrt(rng.chisquare(5, (N, 1)) / 5)
    ),
    "AR(1) of 0.1": lambda rng: autoregression(rng, 0.1, P),
    "p = 600": lambda rng: rng.normal(size=(N, WIDE)),
    "p = 600, three factors": with_factors,
    "p = 600, common volatility": lambda rng: rng.normal(size=(N, WIDE)) * volatility(rng),
    "p = 2, t(5)": lambda rng: rng.standard_t(5, (N, 2)),
    "p = 600, multivariate t(5)": lambda rng: (
        rng.normal(size=(N, WIDE)) / np.sqrt(rng.chisquare(5, (N, 1)) / 5)
    ),
    "p = 600, AR(1) of 0.1": lambda rng: autoregression(rng, 0.1, WIDE),
    "AR(1) of 0.1, common volatility": lambda rng: autoregression(rng, 0.1, P) * volatility(rng),
    "AR(1) of 0.3": lambda rng: autoregression(rng, 0.3, P),
    "skewed: exponential": lambda rng: rng.exponential(size=(N, P)),
}
LAST_REGRESSORS = {
    "independent": lambda shocks: shocks,
    "AR(1) of 0.95": lambda shocks: lfilter([1], [1, -0.95], shocks),
    "trend": lambda shocks: np.arange(N) / N,
}
SHUFFLED = {
    "French 1978-07 to 1999-06": ("1978-07", "1999-06"),
    "French from 1996-08": ("1996-08",),
}


@cache
def french_arrays(name):
    return [array.values for array in french(*SHUFFLED[name])]


def make_panel(errors, number, shift=0.0, broken=1, last="independent"):
    """A panel, its design and a seed. Half way, coefficient `broken` moves by sd `shift`."""
    rng = np.random.default_rng([zlib.crc32(errors.encode()), number])
    if errors in SHUFFLED:
        y, x = french_arrays(errors)
        order = rng.permutation(len(y))
        return as_panel(y[order]), x[order], rng
    x = np.column_stack([np.ones(N), rng.normal(size=(N, 2))])
    x[:, 2] = LAST_REGRESSORS[last](x[:, 2])
    y = ERRORS[errors](rng)
    y[N // 2 :] += np.outer(x[N // 2 :, broken], shift * rng.normal(size=y.shape[1]))
    return as_panel(y), x, rng


def rejects(number, errors, kind, options, contrast=None, **change):
    panel, x, rng = make_panel(errors, number, **change)
    theta = np.eye(x.shape[1])[number % x.shape[1] if contrast is None else contrast]
    return float(panel.cp.scan(x, theta, kind, draws=99, rng=rng, **options).pvalue) <= 0.05


def flags(number, errors):
    panel, x, _ = make_panel(errors, number)
    result = panel.cp.scan(x, [1, 0, 0], "disc", draws=0)
    return [bool(result[flag]) for flag in FLAGS]


def spell(options):
    return ", ".join(f"`{key}={value!r}`" for key, value in options.items()) or "default"


def size(rate):
    print_header("errors", "options", "disc", "sc", "mc")
    for errors, contrast, choices in [
        ("AR(1) of 0.1", 0, [{}, {"block": 10}, {"block": "auto"}]),
        ("p = 600", None, [RIDGE]),
        ("p = 600, three factors", None, [RIDGE]),
        ("p = 600, common volatility", None, [RIDGE, RIDGE | BALANCE]),
        ("p = 2, t(5)", None, [{}, BALANCE]),
    ]:
        for options in choices:
            print_row(
                errors, spell(options), rate(errors, "disc", options, contrast=contrast), "", ""
            )
    closer = (rate("Gaussian", kind, {}, times=3) for kind in ("disc", "sc"))
    print_row("Gaussian, three times the panels", "default", *closer, "")
    for errors in *list(ERRORS)[:4], *SHUFFLED:
        is_plain = errors in ("Gaussian", "independent t(6)")
        for options in [{}] if is_plain else [{}, BALANCE]:
            print_row(
                errors, spell(options), *(rate(errors, k, options) for k in ("disc", "sc", "mc"))
            )
        print_row(errors, spell(ASYMPTOTIC), rate(errors, "disc", ASYMPTOTIC), "", "")


def combined(rate):
    """Harder errors and mixed options, on the intercept, which dependence and skew hurt most."""
    print_header("errors", "options", "disc")
    ten, auto = {"block": 10}, {"block": "auto"}
    for errors, choices in [
        ("p = 600, multivariate t(5)", [RIDGE, RIDGE | BALANCE]),
        ("p = 600, AR(1) of 0.1", [RIDGE | ten, RIDGE | auto]),
        ("AR(1) of 0.1, common volatility", [auto, BALANCE | auto]),
        ("AR(1) of 0.3", [ten, auto]),
        ("skewed: exponential", [{}, BALANCE]),
    ]:
        for options in choices:
            print_row(errors, spell(options), rate(errors, "disc", options, half=True, contrast=0))


def power(rate):
    print_header("errors", "break", "options", "power of disc")
    for errors, broken, shift, choices in [
        ("Gaussian", 1, 0.12, [{"null": "gaussian"}, {}, BALANCE, RIDGE]),
        ("Gaussian", 0, 0.12, [{}, {"block": 10}, {"block": "auto"}]),
        ("common volatility", 1, 0.12, [{}, BALANCE]),
        ("AR(1) of 0.1", 0, 0.12, [{"block": 10}, {"block": "auto"}]),
        ("p = 600", 1, 0.07, [RIDGE]),
        ("p = 600, three factors", 1, 0.07, [RIDGE]),
    ]:
        for options in choices:
            found = rate(
                errors, "disc", options, half=True, contrast=broken, broken=broken, shift=shift
            )
            print_row(
                errors, f"{'slope' if broken else 'intercept'}, sd {shift}", spell(options), found
            )


def leakage(rate):
    """Only one coefficient breaks, and the last regressor's is tested."""
    print_header("break", *LAST_REGRESSORS)
    for broken, shift in (1, 0.25), (1, 2), (0, 0.25), (0, 2):
        cell = partial(
            rate, "Gaussian", "disc", {}, half=True, contrast=2, shift=shift, broken=broken
        )
        name = f"{'slope' if broken else 'intercept'}, sd {shift}"
        print_row(name, *(cell(last=last) for last in LAST_REGRESSORS))


STUDIES = {"size": size, "combined": combined, "power": power, "leakage": leakage}


def use_one_core():
    threadpool_limits(1)
    dask.config.set(scheduler="synchronous")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", default=["diagnostics", *STUDIES])
    parser.add_argument("--panels", type=int, default=2000)
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()

    with ProcessPoolExecutor(arguments.processes, initializer=use_one_core) as pool:

        def rate(errors, kind, options, half=False, times=1, **change):
            if errors in SHUFFLED and not DATA.is_dir():
                return "no data"
            numbers = range(times * arguments.panels // (2 if half or kind != "disc" else 1))
            test = partial(rejects, errors=errors, kind=kind, options=options, **change)
            return share(list(pool.map(test, numbers, chunksize=50)))

        for study in arguments.studies:
            if study != "diagnostics":
                STUDIES[study](rate)
                continue
            print_header("errors", *FLAGS)
            for errors in list(ERRORS)[:5]:
                found = pool.map(
                    partial(flags, errors=errors), range(arguments.panels // 2), chunksize=50
                )
                print_row(errors, *map(share, np.transpose(list(found))))


if __name__ == "__main__":
    main()
