"""`at=` against the t-test, the size of `pvalue_any`, and `fixed=` against brute force."""

import argparse
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from common import print_header, print_row, share
from scipy import stats

import xcp

PER_SEED = 100  # panels in one call, which share their signs


def many(make, count, **options):
    """Scan `count` panels. `make(rng)` gives panel × time × asset, and the design."""
    results = []
    for seed in range(-(-count // PER_SEED)):
        y, design = make(np.random.default_rng([1, seed]))
        months = pd.date_range("1990-01", periods=y.shape[1], freq="MS")
        panels = xr.DataArray(y, {"time": months}, ("panel", "time", "asset"))
        results.append(panels.cp.scan(design, asset_dim="asset", draws=199, rng=seed, **options))
    return results


def gathered(results, name):
    return np.concatenate([result[name] for result in results])


def t_test(count, n=60, draws=999):
    print_header("dates before", "largest gap in p", "gaps in Monte Carlo errors: mean, sd")
    for row in 3, 30:
        gaps, errors = [], []
        for seed in range(count):
            y = np.random.default_rng([row, seed]).normal(size=n) + 0.3 * (np.arange(n) >= row)
            exact = stats.ttest_ind(y[:row], y[row:]).pvalue
            found = xcp.scan(y, at=row, null="gaussian", draws=draws, rng=seed).pvalue.item()
            gaps.append(found - (1 + draws * exact) / (1 + draws))
            errors.append(np.sqrt(exact * (1 - exact) / draws))
        scores = np.divide(gaps, errors)
        print_row(row, f"{np.abs(gaps).max():.3f}", f"{scores.mean():.2f}, {scores.std():.2f}")


def any_contrast(count, n=120):
    print_header("assets", "test", "pvalue_any", "least Holm", "least unadjusted")
    for p, options in (1, {"kind": "sc"}), (20, {"kind": "disc"}), (20, {"at": "1993-01"}):

        def make(rng, p=p):
            design = np.column_stack([np.ones(n), rng.normal(size=(n, 3))])
            return rng.normal(size=(PER_SEED, n, p)), design

        results = many(make, count, **options)
        least = (gathered(results, name).min(axis=1) for name in ("pvalue_holm", "pvalue"))
        print_row(
            p, options, *(share(v <= 0.05) for v in (gathered(results, "pvalue_any"), *least))
        )


def brute_force(y):
    """The largest D for a change in the mean, from a regression on month dummies at each split."""
    n = len(y)
    months = np.eye(12)[np.arange(n) % 12]
    whole = np.linalg.lstsq(months, y)[1][0]
    steps = (np.arange(n) >= k for k in range(n // 10, n - n // 10 + 1))
    least = min(np.linalg.lstsq(np.column_stack([months, step]), y)[1][0] for step in steps)
    return (np.sqrt(n * (1 - least / whole)) - 1) / np.sqrt((1 - 1 / n) / 2)


def fixed_seasons(count):
    print_header("dates", "assets", "design", "kind", "size")
    cases = (60, 1, "season(12)", "sc"), (240, 1, "trend + season(12)", "sc")
    for n, p, formula, kind in *cases, (120, 1, "season(12)", "mc"), (120, 20, "season(12)", "sc"):

        def make(rng, n=n, p=p, formula=formula):
            seasons = 5 * rng.normal(size=(PER_SEED, 12, p))[:, np.arange(n) % 12]
            return seasons + rng.normal(size=(PER_SEED, n, p)), formula

        theta = "trend" if "trend" in formula else "Intercept"
        results = many(make, count, theta=theta, kind=kind, fixed="season")
        print_row(n, p, formula, kind, share(gathered(results, "pvalue") <= 0.05))
    y = np.random.default_rng(0).normal(size=(PER_SEED, 120, 1))
    found = many(lambda _: (y, "season(12)"), PER_SEED, kind="sc", fixed="season")[0].statistic
    exact = [brute_force(series) for series in y[..., 0]]
    print(
        f"\nLargest gap to brute force, {PER_SEED} series: {np.abs(found[:, 0] - exact).max():.1e}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=1000)
    count = parser.parse_args().panels
    warnings.simplefilter("ignore", xcp.AssumptionWarning)
    t_test(count // 20)
    any_contrast(count)
    fixed_seasons(count)
