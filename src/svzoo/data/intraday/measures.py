"""Realized measures from a matrix of returns, one row a day."""

import numpy as np
from scipy.special import ndtri


def realized_measures(returns: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """Return the columns of `svzoo.Intraday.measures`, which gives the formulas."""
    m = returns.shape[1]
    squares = returns**2
    variance = squares.sum(axis=1)
    fourths = (squares**2).sum(axis=1)
    neighbours = (squares[:, 1:] * squares[:, :-1]).sum(axis=1)
    bipower = np.pi / 2 * np.abs(returns[:, 1:] * returns[:, :-1]).sum(axis=1)
    error, robust_error = np.sqrt(2 / 3 * fourths), np.sqrt(fourths - neighbours)
    lower, upper = _interval(variance, error, level)
    robust_lower, robust_upper = _interval(variance, robust_error, level)
    return {
        "return": returns.sum(axis=1),
        "variance": variance,
        "bipower": bipower,
        "quarticity": m / 3 * fourths,
        "dynamic_quarticity": m * neighbours,
        "std_error": error,
        "lower": lower,
        "upper": upper,
        "robust_std_error": robust_error,
        "robust_lower": robust_lower,
        "robust_upper": robust_upper,
    }


def noise_variance(returns: np.ndarray) -> np.ndarray:
    """Estimate the variance of independent errors in log prices, for each day.

    It is minus the covariance of neighbouring returns (Nagakura and Watanabe 2011, equation 4).
    """
    return -(returns[:, 1:] * returns[:, :-1]).mean(axis=1)


def _interval(
    variance: np.ndarray, error: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Form the interval for log variance, which stays positive and is nearer to normal."""
    relative = np.divide(error, variance, out=np.zeros_like(error), where=variance > 0)
    factor = np.exp(ndtri(0.5 + level / 2) * relative)
    return variance / factor, variance * factor
