"""A scan's findings, with a row for each test."""

import pandas as pd
import xarray as xr

from xcp.report.advice import advice
from xcp.report.findings import WITHHELD, verdicts

NUMBERS = ("statistic", "critical_value", "pvalue", "pvalue_holm")
PEAK = ("peak_start", "peak_split", "peak_end")
OPTIONAL = ("pvalue_any", "pvalue_fdr", "is_sparse")


def tabulate(result: xr.Dataset) -> pd.DataFrame:
    names = [*NUMBERS, *PEAK, *(name for name in OPTIONAL if name in result)]
    tests = result[names].assign(finding=verdicts(result))
    tests = tests if "contrast" in tests.dims else tests.expand_dims("contrast")
    order = [*result.n_dates.dims, "contrast"]
    table = tests.reset_coords(drop=True).to_dataframe(order).reset_index()
    if said := advice(result):
        table.insert(
            len(order), "advice", (table.finding == WITHHELD).map({True: str(said), False: ""})
        )
    return table
