"""Best linear estimates of integrated variance, and how news moves them."""

import warnings

import numpy as np
import xarray as xr
from scipy import special

from svzoo.arguments import check_fraction
from svzoo.engines.kalman import linear_filter
from svzoo.engines.kalman.autocovariance import Autocovariance
from svzoo.engines.kalman.kernels.smoother import FILTERED, PREDICTED
from svzoo.engines.kalman.likelihood import QuasiLikelihood, Signal
from svzoo.engines.kalman.linear_forecasts import FLOOR
from svzoo.errors import ReliabilityWarning
from svzoo.estimation.estimate import Estimate
from svzoo.numerics.arrays import Params
from svzoo.results.posterior import Posterior

TOTAL = "total"
_CURVE_POINTS = 201


def variance_estimates(
    fit: Estimate | xr.DataTree, *, level: float = 0.9, draws: int = 200
) -> xr.Dataset:
    """Predict, filter and smooth the integrated variance with the Kalman filter.

    Parameters
    ----------
    fit : Estimate or xarray.DataTree
        A result of `svzoo.qml` or `svzoo.sample`. A posterior is averaged over, so the errors
        then include the uncertainty of the parameters.
    level : float
        The probability that the bands aim to cover.
    draws : int
        About how many posterior draws to use.

    Returns
    -------
    xarray.Dataset
        ``estimate``, its root mean squared error ``rmse``, ``lower`` and ``upper``, by ``kind``
        (predicted, filtered, smoothed), ``component`` (the total, each factor, the noise) and
        ``time``. By ``time`` alone: ``innovation`` and ``standardized_innovation`` of the scored
        series, and ``regression``, Meddahi's estimate from that date's value only.

    Warns
    -----
    ReliabilityWarning
        If an estimate of the total is negative. It is reported as it is.

    References
    ----------
    Barndorff-Nielsen and Shephard (2001), §5.4.3; Nagakura and Watanabe (2011).

    Examples
    --------
    >>> import svzoo as sv
    >>> y = sv.OU().simulate({"xi": 1, "omega2": 0.5, "lam": 0.05}, 2000, random_seed=1)["returns"]
    >>> estimates = sv.variance_estimates(sv.qml(sv.OU(), y))
    >>> estimates["estimate"].sel(kind="smoothed", component="total").shape
    (2000,)
    """
    check_fraction("level", level, 0.9)
    posterior = Posterior.of(fit, draws, by_chain=True)
    likelihood = posterior.bind_quasi()
    names, groups = _components(likelihood, likelihood.moments_at(posterior.draws[0]))
    signal, by_date = _averaged(likelihood, posterior.draws, groups)
    z = special.ndtri((1 + level) / 2)
    estimate, rmse = signal.estimate.copy(), np.sqrt(signal.mse)
    lower, upper = estimate - z * rmse, estimate + z * rmse
    total = Signal(signal.estimate[:, 0], signal.mse[:, 0])
    lower[:, 0], upper[:, 0] = likelihood.variance_at(total, -z), likelihood.variance_at(total, z)
    estimate[:, 0] = likelihood.expected_variance(total)
    if likelihood.log_signal:
        rmse[:, 0] = estimate[:, 0] * np.sqrt(np.expm1(total.mse))
    if negative := int((estimate[:, 0] < 0).any(axis=0).sum()):
        warnings.warn(
            f"The linear estimate of variance is negative on {negative} dates, as nothing keeps it "
            f"positive. It is reported as it is; the bands raise it to {FLOOR:.0%} of the series' "
            "mean. An exact likelihood, such as GammaOU's, gives positive estimates.",
            ReliabilityWarning,
            stacklevel=2,
        )
    dims = ("kind", "component", "time")
    bands = {"estimate": estimate, "rmse": rmse, "lower": lower, "upper": upper}
    return xr.Dataset(
        {name: (dims, x) for name, x in bands.items()} | {n: ("time", x) for n, x in by_date},
        {
            "kind": list(linear_filter.KINDS),
            "component": names,
            "time": posterior.recipe.data.coordinate,
        },
        attrs={"level": level, "negative_dates": negative},
    )


def news_impact(fit: Estimate | xr.DataTree, *, draws: int = 200) -> xr.Dataset:
    """Measure how each observation revises the estimate of its own period's variance.

    Parameters
    ----------
    fit : Estimate or xarray.DataTree
        A result of `svzoo.qml` or `svzoo.sample`; a posterior is averaged over.
    draws : int
        About how many posterior draws to use.

    Returns
    -------
    xarray.Dataset
        By ``time``: the ``observed`` value and its ``news``, the filtered less the predicted
        variance. By ``value``: the ``curve``, the news that such an observation brings once the
        filter has settled, when the prediction stands at its average over the sample.
    """
    posterior = Posterior.of(fit, draws, by_chain=True)
    likelihood, observed = posterior.bind_quasi(), posterior.recipe.data.values
    reach = np.nanmax(np.abs(observed))
    grid = np.linspace(
        -reach if posterior.recipe.data.kind == "returns" else 0.0, reach, _CURVE_POINTS
    )
    news, curve, count = 0.0, 0.0, 0
    for params in posterior.draws:
        by_date, by_value = _news(likelihood, likelihood.moments_at(params), grid)
        news, curve, count = news + by_date, curve + by_value, count + 1
    return xr.Dataset(
        {
            "observed": ("time", observed),
            "news": ("time", np.where(likelihood.scored, news / count, np.nan)),
            "curve": ("value", curve / count),
        },
        {"time": posterior.recipe.data.coordinate, "value": grid},
    )


def _components(
    likelihood: QuasiLikelihood, moments: Autocovariance
) -> tuple[list[str], np.ndarray]:
    """Name the total and, if there are several, each component; mark their terms."""
    labels = likelihood.term_labels(len(moments.c))
    parts = list(dict.fromkeys(labels)) if len(set(labels)) > 1 else []
    marks = [[label == part for label in labels] for part in parts]
    return [TOTAL, *parts], np.array([likelihood.signal_terms(moments), *marks], dtype=float)


def _averaged(
    likelihood: QuasiLikelihood, draws: list[Params], groups: np.ndarray
) -> tuple[Signal, list[tuple[str, np.ndarray]]]:
    """Return the mixture's mean and mean squared error, and the means of the series by date."""
    mean, squares, by_date, count = 0.0, 0.0, 0.0, 0
    for params in draws:
        found = linear_filter.states(likelihood.series, likelihood.moments_at(params), groups)
        count += 1
        change = found.estimate - mean  # Welford's update
        mean = mean + change / count
        squares = squares + found.mse + change * (found.estimate - mean)
        by_date = by_date + _by_date(likelihood, params)
    names = ("innovation", "standardized_innovation", "regression")
    averages = list(zip(names, np.asarray(by_date) / count, strict=True))
    return Signal(np.asarray(mean), np.asarray(squares) / count), averages


def _by_date(likelihood: QuasiLikelihood, params: Params) -> np.ndarray:
    moments, errors = likelihood.moments_at(params), likelihood.innovations(params)
    terms = likelihood.signal_terms(moments)
    variance = terms @ moments.term_variance
    if moments.growth:  # a random walk has no mean to shrink towards
        alone = Signal(likelihood.series - moments.mean, moments.variance)
    else:
        slope = variance / moments.variance
        centre = terms @ moments.term_mean + slope * (likelihood.series - moments.mean)
        alone = Signal(centre, variance * (1 - slope))
    standardized = errors.error / np.sqrt(errors.variance)
    return np.array([errors.error, standardized, likelihood.expected_variance(alone)])


def _news(
    likelihood: QuasiLikelihood, moments: Autocovariance, grid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    terms = likelihood.signal_terms(moments)
    estimate, mse, _ = linear_filter.states(likelihood.series, moments, terms[None])
    variances = likelihood.expected_variance(Signal(estimate[:, 0], mse[:, 0]))
    errors = linear_filter.innovations(likelihood.series, moments)
    last = np.flatnonzero(~np.isnan(errors.error))[-1]
    before, after = mse[PREDICTED, 0, last], mse[FILTERED, 0, last]
    gain = np.sqrt(max(before - after, 0.0) / errors.variance[last])
    surprise = likelihood.transform(grid - likelihood.mean.by_date.mean()) - np.nanmean(
        likelihood.series - errors.error
    )
    usual = np.nanmean(estimate[PREDICTED, 0])
    revised = likelihood.expected_variance(Signal(usual + gain * surprise, after))
    unrevised = likelihood.expected_variance(Signal(usual, before))
    return variances[FILTERED] - variances[PREDICTED], revised - unrevised
