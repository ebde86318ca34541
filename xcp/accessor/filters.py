"""Preparing a panel for a scan, and describing it."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

from xcp.accessor.base import PanelMethods

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FilterMethods(PanelMethods):
    def garch_filter(
        self,
        *,
        missing: Literal["raise", "skip"] = "raise",
        asset_dim: Hashable | Sequence[Hashable] | None = None,
        progress: bool = True,
    ) -> xr.DataArray:
        """Replace each asset by its standardised AR(1)–GARCH(1,1)–t innovations.

        Every date is kept: the first takes the series' mean as its lag. The unit of the returns
        does not matter. Needs the ``garch`` extra.

        Parameters
        ----------
        missing : {"raise", "skip"}
            ``"skip"`` fits each asset to the dates that it has, and leaves its gaps as NaN for
            ``scan(missing=...)``. An asset with under 30 dates is then NaN throughout.
        asset_dim : str or list of str, optional
            Needed only where it is unclear which dimension is time.
        progress : bool
            As in ``scan``.

        Returns
        -------
        xarray.DataArray
            With the panel's dimensions and labels; lazy if the panel is.

        Raises
        ------
        InputError
            Naming the asset, if a fit fails.

        Examples
        --------
        >>> import xcp
        >>> returns = 5 * xcp.simulate(200, 2, design="mean", rng=0).returns
        >>> returns.cp.garch_filter().std("time").round().values
        array([1., 1.])
        """
        from xcp.analysis.garch import garch_filter

        return garch_filter(self._panel, missing, asset_dim, progress)

    def ljung_box(
        self,
        lags: int = 12,
        *,
        missing: Literal["raise", "skip"] = "raise",
        asset_dim: Hashable | Sequence[Hashable] | None = None,
    ) -> xr.Dataset:
        """Test each asset, and its square, for serial correlation.

        Parameters
        ----------
        lags : int
            How many autocorrelations to sum, and the degrees of freedom of the p-value.
        missing : {"raise", "skip"}
            ``"skip"`` closes each asset's gaps, and tests the dates that remain.
        asset_dim : str or list of str, optional
            Needed only where it is unclear which dimension is time.

        Returns
        -------
        xarray.Dataset
            ``statistic`` and ``pvalue`` over the assets and ``tested``, whose labels are
            ``"levels"`` and ``"squares"``; lazy if the panel is. A constant series gives NaN.

        Examples
        --------
        >>> import xcp
        >>> trending = xcp.simulate(200, 3, rng=0).returns
        >>> (trending.cp.ljung_box().pvalue.sel(tested="levels") < 0.01).values
        array([ True,  True,  True])
        """
        from xcp.analysis.ljung_box import ljung_box

        return ljung_box(self._panel, lags, missing, asset_dim)

    def rolling_coefficients(
        self,
        design: Any,
        window: int,
        *,
        asset_dim: Hashable | Sequence[Hashable] | None = None,
    ) -> xr.DataArray:
        """Regress each asset on the design, in a window centred on each date.

        Parameters
        ----------
        design : DataArray, Dataset, DataFrame, array or None
            As in ``scan``. None gives the rolling mean.
        window : int
            The number of dates in a window. An even one has its extra date before the centre, as
            in pandas.
        asset_dim : str or list of str, optional
            Needed only where it is unclear which dimension is time.

        Returns
        -------
        xarray.DataArray
            Over time, ``regressor`` and the assets; lazy if an input is. NaN where the window runs
            off the panel, or holds a missing value of that asset. Draw it with ``.cp.plot()``.

        Examples
        --------
        >>> import xcp
        >>> panel = xcp.simulate(200, 5, design="unstructured", rng=0)
        >>> rolling = panel.returns.cp.rolling_coefficients(panel.design, 60)
        >>> rolling.dims, int(rolling.count("time").max())
        (('time', 'regressor', 'asset'), 141)
        """
        from xcp.analysis.rolling import rolling_coefficients

        return rolling_coefficients(self._panel, design, window, asset_dim)

    def plot(self, highlight: int = 3) -> "Figure":
        """Draw what `rolling_coefficients` returned, with one panel for each regressor.

        Parameters
        ----------
        highlight : int
            How many assets to colour and name: those whose coefficient has the widest range from
            its 5% to its 95% quantile. The rest are grey.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import xcp
        >>> panel = xcp.simulate(200, 5, design="unstructured", breaks="single", rng=0)
        >>> figure = panel.returns.cp.rolling_coefficients(panel.design, 60).cp.plot()
        >>> [axes.get_ylabel() for axes in figure.axes]
        ['x1', 'x2', 'x3']
        """
        from xcp.report.rolling_plot import plot_rolling

        return plot_rolling(self._panel, highlight)
