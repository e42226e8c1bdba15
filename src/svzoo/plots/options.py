"""The implied-volatility smile."""

import math
from numbers import Real

import xarray as xr
from matplotlib.axes import Axes

from svzoo.errors import InputError
from svzoo.plots.axes import axes, band, band_quantiles


def smile(
    prices: xr.Dataset,
    *,
    level: float = 0.9,
    periods_per_year: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot implied volatility against the strike, with a curve for each maturity.

    Parameters
    ----------
    prices : xarray.Dataset
        What `svzoo.option_price` gives for several strikes: from a fit, which adds a posterior
        band, or with ``details=True``.
    level : float
        The probability within the band.
    periods_per_year : float, optional
        Annualize, as with 252 for trading days. By default volatility is for one period.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    quantiles, periods = band_quantiles(level), 1 if periods_per_year is None else periods_per_year
    if not (isinstance(prices, xr.Dataset) and "implied_volatility" in prices):
        raise InputError("Give the result of svzoo.option_price for a fit, or with details=True.")
    if prices["strike"].size < 2:
        raise InputError("A smile needs several strikes; pass a list of them to option_price.")
    if not isinstance(periods, Real) or not 0 < float(periods) < math.inf:
        raise InputError(f"periods_per_year must be a positive number, got {periods!r}.")
    volatility = 100 * math.sqrt(periods) * prices["implied_volatility"].sortby("strike")
    absent = [dim for dim in ("chain", "draw", "maturity") if dim not in volatility.dims]
    # Leaving out the draws that imply nothing would bias the band upwards.
    curves = volatility.expand_dims(absent).quantile(quantiles, ("chain", "draw"), skipna=False)
    ax = axes(ax)
    for index, maturity in enumerate(curves["maturity"].to_numpy()):
        three = curves.isel(maturity=index).to_numpy()
        band(ax, curves["strike"].to_numpy(), three, f"{maturity:g}", f"C{index}")
    if "spot" in prices.attrs:
        ax.axvline(prices.attrs["spot"], color="0.4", lw=0.8, ls=":")
    ax.set(
        title="Implied volatility" + ("" if "draw" in absent else f", with {level:.0%} bands"),
        xlabel="Strike",
        ylabel=f"Volatility (% a {'period' if periods_per_year is None else 'year'})",
    )
    ax.legend(title="Periods to expiry", frameon=False, ncols=3)
    return ax
