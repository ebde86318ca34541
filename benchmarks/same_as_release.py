"""Whether every kind, null and option gives what a release gave, for the same seeds.

    python benchmarks/same_as_release.py FOLDER_OF_THE_RELEASE

It lists each variable of the release's results that differs by more than rounding.
"""

import os
import pickle
import subprocess
import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr

OPTIONS = [{}, {"balance": True}, {"block": 4}, {"block": "auto"}, {"ridge": 1}, {"eps": 0.2}]
OPTIONS += [{"ridge": 1, "balance": True, "block": 3}]
OPTIONS += [{"missing": "drop_dates"}, {"missing": "drop_assets"}]


def results():
    import xcp  # noqa: F401  # whichever is on the path

    rng, found = np.random.default_rng(0), {}
    for n, p in (120, 12), (24_000, 3):
        x = np.column_stack([np.ones(n), rng.normal(size=n)])
        y = rng.normal(size=(n, p)) + 8 / np.sqrt(n) * (x[:, 1] * (np.arange(n) > 0.6 * n))[:, None]
        calls = [("scan", {"kind": kind}) for kind in ("sc", "mc", "disc")]
        calls += [("locate", {}), ("locate", {"theta": "x1"}), ("locate", {"n_breaks": 2})]
        others = [{"null": "gaussian"}, {"null": "asymptotic"}]
        for (call, own), options, lazy in product(calls, OPTIONS + others, (False, True)):
            is_slow = lazy or "ridge" in options or own not in ({"kind": "disc"}, {})
            if (call == "locate" and "null" in options) or (n > 1000 and is_slow):
                continue
            panel = xr.DataArray(y.copy(), {"time": np.arange(n)}, ("time", "asset"))
            panel[5, 1] = np.nan if "missing" in options else 0
            method = getattr((panel.chunk(time=50) if lazy else panel).cp, call)
            result = method(x, draws=39, rng=1, **own, **options).compute()
            found[f"{n} {call} {own | options} {lazy=}"] = result
    return found


def results_of(folder):
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return pickle.loads(subprocess.check_output([sys.executable, __file__], env=environment))


def differing(old, new):
    for name, variable in old.variables.items():
        try:
            xr.testing.assert_allclose(variable, new.variables[name], rtol=1e-4, atol=1e-4)
        except AssertionError:
            yield name


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) == 1:
        sys.stdout.buffer.write(pickle.dumps(results()))
    else:
        before, after = results_of(sys.argv[1]), results_of(Path(__file__).parents[1])
        changed = {call: list(differing(before[call], after[call])) for call in before}
        for call, names in changed.items():
            if names:
                print(call, *names)
        print(f"{sum(not names for names in changed.values())} of {len(changed)} calls agree")
