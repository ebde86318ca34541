"""xcp beside a NumPy baseline, the definition, the machine's limit and its peers, in one run.

python benchmarks/speed.py
"""

import dask
import numpy as np
from baseline import numpy_scan, seconds_per_literal_triple
from common import DATA, best_of, french, gaussian_problem, print_header, print_row
from peers import ruptures_seconds, strucchange_seconds
from threadpoolctl import threadpool_info, threadpool_limits

THETA = np.array([0.0, 0, 0, 1])
TURNS = 20
DEFAULT_SCANS = 4 * 2000  # the panel and 1,999 draws, for each contrast
MULTIPLY_ADDS = 4**2 + 2 * 4  # for each triple, with M = 4


def time_scan(panel, design, repeats=3, cores=2, **options):
    with dask.config.set(scheduler="threads", num_workers=cores), threadpool_limits(cores):
        panel[:120, :10].cp.scan(design[:120], **options | {"draws": 1})  # compiles
        return best_of(repeats, lambda: panel.cp.scan(design, rng=0, progress=False, **options))


def time_baseline(panel, design, repeats):
    with threadpool_limits(2):
        return best_of(repeats, lambda: numpy_scan(np.asarray(design), panel.values, THETA))


def product_rate(cores):
    matrix = np.random.default_rng(0).normal(size=(2000, 2000))
    with threadpool_limits(cores):
        return len(matrix) ** 3 / best_of(1, lambda: matrix @ matrix)[0]


def compare(case, seconds, baseline, literal):
    print_row(
        case,
        f"{seconds:.2f} s",
        f"{baseline:,.0f} s",
        f"{baseline / seconds:,.0f}×",
        f"{literal / seconds:,.0f}×",
    )


def real_panels():
    if DATA.is_dir():
        return {
            "French, 1978-07 to 1999-06": french("1978-07", "1999-06"),
            "French, 1,192 months": french(),
        }
    print("The French files are absent (set XCP_DATA): simulated panels of their sizes stand in.")
    return {"n=252, p=100": gaussian_problem(252, 100), "n=1192, p=70": gaussian_problem(1192, 70)}


def main():
    panels = real_panels()
    print("BLAS kernels:", {pool.get("architecture") for pool in threadpool_info()} - {None})
    print_header("case", "xcp", "baseline", "against the baseline", "against the definition")
    panel, design = gaussian_problem(2000, 800)
    # In turns, since a shared machine's speed drifts.
    turns, rates = [], []
    for _ in range(TURNS):
        turns.append([time_scan(panel, design, 1, k, theta=THETA, draws=0) for k in (1, 2)])
        rates.append([product_rate(cores) for cores in (1, 2)])
    (one_core, _), (large, result) = (
        min(runs, key=lambda run: run[0]) for runs in zip(*turns, strict=True)
    )
    baseline, expected = time_baseline(panel, design, 1)
    assert abs(result.statistic - expected) < 1e-7
    triples = int(result.n_triples)
    compare(
        "n=2000, p=800, one contrast, `draws=0`",
        large,
        baseline,
        triples * seconds_per_literal_triple(design, panel.values, THETA),
    )

    kinds = {}
    for number, (name, (panel, design)) in enumerate(panels.items()):
        baseline, expected = time_baseline(panel, design, 3 if number else 20)
        literal = seconds_per_literal_triple(np.asarray(design), panel.values, THETA)
        for null in ["wild"] if number else ["wild", "asymptotic"]:
            seconds, result = time_scan(panel, design, null=null)
            assert abs(result.statistic[3] - expected) < 1e-7
            case = f"{name}, " + ("default call" if null == "wild" else f'`null="{null}"`')
            compare(
                case,
                seconds,
                DEFAULT_SCANS * baseline,
                DEFAULT_SCANS * literal * int(result.n_triples),
            )
            if null == "wild":
                kinds[name] = [
                    time_scan(panel, design, kind=k)[0] / seconds for k in ("sc", "disc")
                ]

    print_header("default call, as a share of mc's time", "sc", "disc")
    for name, shares in kinds.items():
        print_row(name, *(f"{share:.2f}" for share in shares))

    gains = [one[0] / two[0] for one, two in turns], [two / one for one, two in rates]
    rates = np.max(rates, axis=0)
    print_header("first case", "xcp, whole call", "matrix product")
    print_row("two cores against one", f"{one_core / large:.2f}×", f"{rates[1] / rates[0]:.2f}×")
    spreads = (np.percentile(gain, [50, 0, 100]) for gain in gains)
    print_row(
        f"the same, turn by turn: median (range) of {TURNS}",
        *("{:.2f}× ({:.2f} to {:.2f})".format(*spread) for spread in spreads),
    )
    print_row(
        "multiply-adds a second, two cores",
        f"{triples * MULTIPLY_ADDS / large:.2g}",
        f"{rates[1]:.2g}",
    )

    print_header("n (p=100, `step=1`, `draws=0`)", "triples", "time", "for each triple")
    for n in 1000, 2000, 4000:
        seconds, result = time_scan(*gaussian_problem(n, 100), 2, theta=THETA, draws=0, step=1)
        print_row(
            n,
            f"{int(result.n_triples):.2g}",
            f"{seconds:.2f} s",
            f"{1e9 * seconds / int(result.n_triples):.2f} ns",
        )

    name, (panel, design) = next(iter(panels.items()))
    ours = time_scan(panel, design, kind="sc")[0]
    print_header(name, "its job", "time", "against xcp's default `sc`")
    for peer, job, measure in [
        (
            "strucchange",
            "a sup-F test for each asset, of all coefficients at once; no joint p-value",
            strucchange_seconds,
        ),
        ("ruptures", "the best single break for each asset; no test", ruptures_seconds),
    ]:
        seconds = measure(np.asarray(design), panel.values)
        cells = (
            ("skipped: not installed", "")
            if seconds is None
            else (f"{seconds:.2f} s", f"{seconds / ours:.0f}×")
        )
        print_row(peer, job, *cells)


if __name__ == "__main__":
    main()
