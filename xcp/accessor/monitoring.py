"""Watching a panel as its rows arrive."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import xarray as xr

from xcp.accessor.base import PanelMethods

Missing = Literal["raise", "keep", "drop_assets", "drop_dates"]


class MonitoringMethods(PanelMethods):
    def monitor(
        self,
        design: Any = None,
        theta: Any = None,
        *,
        horizon: int,
        alpha: float = 0.05,
        robust: bool = False,
        missing: Missing = "raise",
        fixed: str | Sequence[str] | None = None,
        data: Any = None,
        draws: int = 1999,
        asset_dim: Hashable | Sequence[Hashable] | None = None,
        rng: Any = None,
    ) -> xr.Dataset:
        """Take this panel as a stable history, and start to watch the dates after it.

        Give later rows to ``state.cp.update``. The real path runs among sign-flipped ones, of which
        the highest are struck out; striking the real one is the alarm. This goes beyond the paper.

        Parameters
        ----------
        design, theta
            As in `scan`. There may be more assets than dates.
        horizon : int
            The most dates that will be watched.
        alpha : float
            The chance of any false alarm within the horizon, over all contrasts together.
        robust : bool
            Filter out the serial dependence that the history shows, and weigh wild dates less.
        missing : {"raise", "keep", "drop_assets", "drop_dates"}
            As in `scan`. With any but the first, gaps in new rows do not stop the monitor.
        draws : int
            The number of sign-flipped paths.
        fixed, data, rng
            As in `scan`.
        asset_dim : str or list, optional
            Every dimension but time holds assets; name them if it is not plain which is time.

        Returns
        -------
        xarray.Dataset
            The state, in memory: ``alarm``, and ``score`` and ``threshold`` for each watched date.
            After an alarm, ``alarm_time``, ``alarm_contrast``, ``change_time``, and for each asset
            ``shift_estimate`` and ``shift_pvalue_holm``. It holds a copy of every row.

        Warns
        -----
        AssumptionWarning
            If the history holds a break, or dependence that the options do not allow for.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xcp
        >>> values = np.random.default_rng(0).normal(size=(160, 20))
        >>> values[130:, 7] += 3
        >>> panel = xr.DataArray(values, {"time": np.arange(1860, 2020)}, ("time", "asset"))
        >>> state = panel[:100].cp.monitor(horizon=60, rng=0).cp.update(panel[100:])
        >>> bool(state.alarm), int(state.change_time), int(state.shift_statistic.argmax("asset"))
        (True, 1990, 7)
        """
        from xcp.analysis.monitor import monitor

        return self._call(monitor, locals())


class StateMethods:
    _result: xr.Dataset

    def update(
        self, rows: Any, design: Any = None, *, data: Any = None, missing: Missing | None = None
    ) -> xr.Dataset:
        """Give a monitor new rows, and get its next state. This one is not changed.

        Batches of any size give the same alarm. Once raised, the alarm stays as it is.

        Parameters
        ----------
        rows : DataArray, DataFrame or array
            One row or many, oldest first, with the history's assets. Dates that the state already
            has are skipped, if their values are the same.
        design : DataArray, Dataset, DataFrame or array, optional
            The regressors on those dates; it may hold other dates too. If the monitor has a
            formula, the formula's variables.
        data : optional
            Another name for those variables.
        missing : {"raise", "keep"}, optional
            Whether gaps in these rows are an error. By default, as the monitor was started.

        Returns
        -------
        xarray.Dataset

        Raises
        ------
        InputError
            For rows out of order or past the horizon, past dates with other values, other assets,
            and a design that lacks the new dates.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xcp
        >>> values = np.random.default_rng(0).normal(size=(120, 10))
        >>> panel = xr.DataArray(values, dims=("time", "asset"))
        >>> state = panel[:100].cp.monitor(horizon=50, rng=0)
        >>> for row in panel[100:]:
        ...     state = state.cp.update(row)
        >>> bool(state.alarm), state.score.size
        (False, 20)
        """
        from xcp.analysis.monitor import update

        return update(self._result, rows, design, data, missing)
