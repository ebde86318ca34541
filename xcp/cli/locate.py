"""``xcp locate``."""

from typing import Any

from xcp.cli.analysis import analysis_command, run


@analysis_command("locate")
def locate(**options: Any) -> None:
    """Date a panel's breaks, and say which assets moved.

    PANEL and DESIGN are as for `xcp scan`. Breaks in any coefficient are reported, unless --theta
    names the contrasts that matter.

    \b
    xcp locate portfolios.csv factors.csv --start 1978-07 --end 1999-06 --subtract RF
    xcp locate prices.csv market.csv --transform logdiff --missing keep
    xcp locate sst.nc --each --formula "trend + season(12)" --fixed season --missing keep
    """
    run("locate", "Dating", options)
