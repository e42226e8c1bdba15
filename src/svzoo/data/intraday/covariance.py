"""Realized covariance of several assets."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from svzoo.data.coerce import is_frame, to_frame
from svzoo.data.intraday.days import Intraday
from svzoo.errors import InputError


def realized_covariance(prices: Any, m: int, **options: Any) -> xr.Dataset:
    """Sum the outer products of ``m`` returns a day, sampled at the same times for all assets.

    Parameters
    ----------
    prices : mapping or DataFrame
        For each asset's name, an `Intraday` or the prices to make one from. The assets need not
        trade at the same instants.
    m : int
        The number of returns in a day. Intervals shorter than the time between trades pull
        covariances towards zero (the Epps effect).
    **options
        Passed to `Intraday`.

    Returns
    -------
    xarray.Dataset
        ``covariance`` and ``correlation``, on the dimensions ``date``, ``asset`` and
        ``other_asset``, for the days that every asset keeps.
    """
    assets = _as_days(prices, options)
    tables = [days.return_table(m) for days in assets.values()]
    dates = reduce(pd.Index.intersection, [table.index for table in tables])
    if dates.empty:
        raise InputError("The assets have no trading day in common. Check their dates.")
    _check_same_days(assets, dates)
    returns = np.stack([table.loc[dates].to_numpy() for table in tables], axis=1)
    covariance = returns @ returns.transpose(0, 2, 1)
    deviations = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    with np.errstate(invalid="ignore"):  # a day on which an asset does not move has no correlation
        correlation = covariance / (deviations[:, :, None] * deviations[:, None, :])
    dims, names = ("date", "asset", "other_asset"), [str(name) for name in assets]
    return xr.Dataset(
        {"covariance": (dims, covariance), "correlation": (dims, correlation)},
        coords={"date": dates, "asset": names, "other_asset": names},
        attrs={"m": returns.shape[2], "return_units": next(iter(assets.values())).units},
    )


def _as_days(prices: Any, options: dict[str, Any]) -> dict[Any, Intraday]:
    if is_frame(prices):
        prices = dict(to_frame(prices).items())
    if not isinstance(prices, Mapping) or len(prices) < 2:
        raise InputError(
            "Realized covariance needs two or more assets. Pass a frame with a column for each, "
            "or a dict such as {'EUR': prices, 'JPY': other_prices}."
        )
    if options and any(isinstance(one, Intraday) for one in prices.values()):
        raise InputError("An Intraday has its settings already. Pass the options to it instead.")
    return {
        name: one if isinstance(one, Intraday) else Intraday(one, **options)
        for name, one in prices.items()
    }


def _check_same_days(assets: dict[Any, Intraday], dates: pd.Index) -> None:
    (first_name, first), *others = assets.items()
    for name, days in others:
        bounds, first_bounds = (one.days.loc[dates, ["start", "end"]] for one in (days, first))
        comparable = (bounds["start"].dt.tz is None) == (first_bounds["start"].dt.tz is None)
        if days.units != first.units or not (
            comparable and (bounds == first_bounds).all(axis=None)
        ):
            raise InputError(
                f"{first_name!r} and {name!r} differ in their trading hours, time zone or units. "
                "Give every asset the same start=, end=, timezone= and units=."
            )
