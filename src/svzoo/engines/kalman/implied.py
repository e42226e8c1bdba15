"""The means and autocovariances that a model implies for each observable series."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from svzoo.engines.kalman import leverage_moments
from svzoo.engines.kalman.autocovariance import Autocovariance
from svzoo.engines.kalman.variance_moments import Mixture, integrated_variance, realized_variance
from svzoo.numerics.arrays import Params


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


def with_leverage(params: Params, standard: dict[int, float], lags: int, m: int) -> Implied:
    """Describe jump-driven OU factors with any of ``mu``, ``beta`` and ``rho``."""
    daily = leverage_moments.return_moments(params, standard, lags)
    k1, k2, k3, k4 = daily.cumulants
    series = symmetric(params, Mixture(params["w"], params["lam"]), lags, m).series | {
        "returns": (k1, np.append(k2, daily.autocovariance)),
        "squared_returns": leverage_moments.realized_moments(params, standard, lags, 1),
        "realized_variance": leverage_moments.realized_moments(params, standard, lags, m),
    }
    return Implied(series, (k3, k4), np.append(k3 + 2 * k1 * k2, daily.leverage))


def log_normal(params: Params, lags: int, m: int) -> Implied:
    """Describe y = exp(h/2) ε with h a Gaussian AR(1); leverage is for daily returns only."""
    phi, sigma, df = params["phi"], params["sigma_eta"], params.get("df", np.inf)
    steps, spread = np.arange(lags + 1), sigma**2 / (1 - phi**2)
    mean, covariance = np.exp(params["h_mean"] + spread / 2), spread * phi**steps
    products = mean**2 * np.exp(covariance)
    # A later exp(h) tilts this period's normal score by this much.
    tilt = np.append(0.0, params.get("rho", 0.0) * sigma * phi ** steps[:-1])
    first, second = _tilted_moments(tilt, df)
    heaviness = 1 + 2 / (df - 4) if df > 4 else np.inf  # E ε⁴ over the normal's 3
    squares = products * np.append(3 * heaviness, second[1:]) - mean**2
    realized = products * np.append((1 + 2 / m) * heaviness, np.ones(lags)) - mean**2
    series = {
        "returns": (0.0, mean * (steps == 0)),
        "integrated_variance": (mean, products - mean**2),
        "squared_returns": (mean, squares),
        "realized_variance": (mean, squares if m == 1 else realized),
    }
    leverage = mean**1.5 * np.exp(covariance / 2 - spread / 8) * first
    return Implied(series, (0.0, squares[0] - 2 * mean**2), leverage)


def _tilted_moments(tilt: np.ndarray, df: float) -> tuple[np.ndarray, np.ndarray]:
    """Return E ε and E ε² when the normal score of ε has mean ``tilt``."""
    if df > 1e6 or not tilt.any():
        return tilt, 1 + tilt**2
    scores, weights = special.roots_hermitenorm(60)
    errors = np.sign(scores) * stats.t.isf(special.ndtr(-np.abs(scores)), df)
    errors /= np.sqrt(np.average(errors**2, weights=weights))
    tilted = weights * np.exp(np.outer(tilt, scores))
    return tilted @ errors / tilted.sum(axis=1), tilted @ errors**2 / tilted.sum(axis=1)
