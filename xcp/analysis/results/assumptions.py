"""Tell those who read only `pvalue` that it is unsound."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xcp.errors import AssumptionWarning
from xcp.graph.runtime.schedulers import warn_user

CAUSES = {
    "levels": "the series look like levels (difference them)",
    "missing_trend": 'there is a trend that the design lacks (add "trend" to a formula)',
    "missing_season": 'there is a cycle that the design lacks (add "season(k)" to a formula)',
}


def warn_if_withheld(outcome: Mapping[str, Any]) -> None:
    if np.any(withheld := outcome.get("withheld", False)):
        causes = [text for name, text in CAUSES.items() if np.any(outcome[name])]
        remedy = "even after robust=True" if "filter_order" in outcome else "(pass robust=True)"
        where = f" in {np.sum(withheld):,} of {np.size(withheld):,} tests" * (np.size(withheld) > 1)
        warn_user(
            f"No finding can be drawn{where}: "
            f"{'; '.join(causes or [f'the errors are serially dependent {remedy}'])}. "
            "result.cp.summary() gives the call to make.",
            AssumptionWarning,
        )
