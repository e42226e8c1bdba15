"""The means and autocovariances that a model implies for each observable series."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from svzoo.core.return_law import NORMAL_DF, ReturnLaw
from svzoo.engines.kalman import leverage_moments
from svzoo.engines.kalman.autocovariance import Autocovariance
from svzoo.engines.kalman.counterparts import (
    added_fourth_cumulant,
    error_moments,
    law_of,
    measurement_error,
)
from svzoo.engines.kalman.log_square_moments import factor_variances
from svzoo.engines.kalman.variance_moments import Mixture, integrated_variance, realized_variance
from svzoo.errors import InputError
from svzoo.numerics.arrays import Params, Tensor


class Implied(NamedTuple):
    """Moments at lags 0, 1, ..."""

    #: Maps the name of a series to its mean and its autocovariances.
    series: dict[str, tuple[float, np.ndarray]]
    #: The third and fourth cumulants of returns.
    cumulants: tuple[float, float]
    #: Cov(y_t, y²_{t+s}).
    leverage: np.ndarray


def linear_forms(params: Params, shape: Mixture, m: int) -> dict[str, Autocovariance]:
    """Describe the series that have exponential autocovariances, without drift or leverage."""
    return {
        "integrated_variance": integrated_variance(params["xi"], params["omega2"], shape),
        "squared_returns": realized_variance(params, shape, 1),
        "realized_variance": realized_variance(params, shape, m),
    }


def symmetric(params: Params, shape: Mixture, lags: int, m: int) -> Implied:
    """Describe a continuous-time model without drift or leverage."""
    steps = np.arange(lags + 1)
    series = {n: (f.mean, f.at_lags(steps)) for n, f in linear_forms(params, shape, m).items()}
    variance, squares = series["squared_returns"]
    returns = variance * (steps == 0) - params.get("noise_var", 0.0) * (steps == 1)
    cumulants = (0.0, squares[0] - 2 * variance**2)
    return Implied({"returns": (0.0, returns), **series}, cumulants, np.zeros(lags + 1))


def with_leverage(params: Params, standard: dict[int, Tensor], lags: int, m: int) -> Implied:
    """Describe jump-driven OU factors with any of ``mu``, ``beta`` and ``rho``."""
    daily = leverage_moments.return_moments(params, standard, lags)
    k1, k2, k3, k4 = daily.cumulants
    series = symmetric(params, Mixture(params["w"], params["lam"]), lags, m).series | {
        "returns": (k1, np.append(k2, daily.autocovariance)),
        "squared_returns": leverage_moments.realized_moments(params, standard, lags, 1),
        "realized_variance": leverage_moments.realized_moments(params, standard, lags, m),
    }
    jumps = params.get("kappa4", 0.0) * params["xi"]
    for name in "squared_returns", "realized_variance":
        series[name][1][0] += jumps
    return Implied(series, (k3, k4 + jumps), np.append(k3 + 2 * k1 * k2, daily.leverage))


def observed(found: Implied, params: Params, m: int) -> Implied:
    """Add what ``params`` holds of a constant mean, Student-t errors, price jumps and dispersion.

    ``found`` is for normal errors, and has no drift if ``mu`` is given here.
    """
    law, mu, series = law_of(params), params.get("mu", 0.0), dict(found.series)
    level, integrated = series["integrated_variance"]
    realized_mean, realized = series["realized_variance"]
    is_plain = law.df > NORMAL_DF and not law.jump_rate
    if m > 1 and not is_plain:
        raise InputError(
            "With exact price jumps or Student-t errors, moments are stated for daily returns "
            "only. Leave m out."
        )
    (k1, returns), at_0 = series["returns"], np.arange(len(integrated)) == 0
    k1, k2 = k1 + mu, returns[0] + law.jump_variance
    k3 = found.cumulants[0] + law.jump_rate * law.jump_mean * (
        law.jump_mean**2 + 3 * law.jump_sd**2
    )
    k4 = found.cumulants[1] + (0 if is_plain else added_fourth_cumulant(law, level, integrated[0]))
    lagged = series["squared_returns"][1] + 2 * mu * found.leverage + 4 * mu**2 * returns
    variance = k4 + 4 * k1 * k3 + 2 * k2**2 + 4 * k1**2 * k2
    series["returns"] = k1, np.where(at_0, k2, returns)
    series["squared_returns"] = k2 + k1**2, np.where(at_0, variance, lagged)
    if "rv_bias" not in params and params.keys() & {"rv_df", "rv_sd"}:
        bias, noise = measurement_error(params, m)
        spread = integrated + at_0 * noise * (integrated[0] + level**2)
        series["realized_variance"] = bias * level, bias**2 * spread
    elif m > 1:
        spread = realized + at_0 * 4 * (mu / m) ** 2 * returns[0]
        series["realized_variance"] = realized_mean + mu**2 / m, spread
    else:
        series["realized_variance"] = series["squared_returns"]
    leverage = np.where(at_0, k3 + 2 * k1 * k2, found.leverage + 2 * mu * returns)
    return Implied(series, (k3, k4), leverage)


def log_normal(params: Params, lags: int, m: int) -> Implied:
    """Describe y = exp(h/2) ε, where h sums Gaussian AR(1)s; leverage is for daily returns only."""
    law, phi = law_of(params), np.ravel(params["phi"])
    if "beta" in params or (law.jump_rate and (law.skew or "rho" in params)):
        raise InputError(
            "A log-normal model states no moments with drift=True, or with price jumps beside "
            "leverage or skew-t errors. Take sample moments of spec.simulate instead."
        )
    steps, variances = np.arange(lags + 1), factor_variances(params)
    spread, decay = variances.sum(), phi ** steps[:, None]
    mean, covariance = np.exp(params["h_mean"] + spread / 2), decay @ variances
    products = mean**2 * np.exp(covariance)
    # A later exp(h) tilts this period's normal score by this much.
    tilt = decay[:-1] @ np.ravel(params.get("rho", 0.0) * params["sigma_eta"])
    # With price jumps, `observed` adds the errors' tails too.
    errors = ReturnLaw() if law.jump_rate else law
    (first, second), (third, fourth) = _tilted_moments(tilt, errors), error_moments(errors)
    squares = products * np.append(fourth, second) - mean**2
    realized = products * np.append((1 + 2 / m) * fourth / 3, np.ones(lags)) - mean**2
    series = {
        "returns": (0.0, mean * (steps == 0)),
        "integrated_variance": (mean, products - mean**2),
        "squared_returns": (mean, squares),
        "realized_variance": (mean, realized),
    }
    leverage = mean**1.5 * np.exp(covariance / 2 - spread / 8) * np.append(third, first)
    found = Implied(series, (leverage[0], squares[0] - 2 * mean**2), leverage)
    return observed(found, params if law.jump_rate else params | {"df": np.inf, "skew": 0.0}, m)


def _tilted_moments(tilt: np.ndarray, law: ReturnLaw) -> tuple[np.ndarray, np.ndarray]:
    """Return E ε and E ε² when the normal score of ε has mean ``tilt``."""
    if (law.df > 1e6 and not law.skew) or not tilt.any():
        return tilt, 1 + tilt**2
    scores, weights = special.roots_hermitenorm(60)
    side = np.where(special.ndtr(scores) < (1 - law.skew) / 2, -1, 1)
    stretch = 1 + side * law.skew
    errors = side * stretch * stats.t.isf(special.ndtr(-side * scores) / stretch, law.df)
    errors -= np.average(errors, weights=weights)
    errors /= np.sqrt(np.average(errors**2, weights=weights))
    tilted = weights * np.exp(np.outer(tilt, scores))
    return tilted @ errors / tilted.sum(axis=1), tilted @ errors**2 / tilted.sum(axis=1)
