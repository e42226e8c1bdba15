"""Slow, plainly right Gaussian likelihoods to test the Kalman filter against."""

import numpy as np
from scipy import linalg, stats


def dense_loglik(y, mean, autocovariances):
    seen = ~np.isnan(y)
    cov = linalg.toeplitz(autocovariances)[np.ix_(seen, seen)]
    return stats.multivariate_normal(np.full(seen.sum(), mean), cov).logpdf(y[seen])


def durbin_levinson_loglik(y, mean, autocovariances):
    """The exact likelihood of a series without gaps, for any autocovariances at lags 0..n-1."""
    x, gamma = y - mean, np.asarray(autocovariances)
    weights, variance, total = np.empty(0), gamma[0], 0.0  # weights: the oldest value first
    for t in range(len(x)):
        total -= 0.5 * (np.log(2 * np.pi * variance) + (x[t] - weights @ x[:t]) ** 2 / variance)
        if t + 1 < len(x):
            partial = (gamma[t + 1] - weights @ gamma[1 : t + 1]) / variance
            weights = np.concatenate([[partial], weights - partial * weights[::-1]])
            variance *= 1 - partial**2
    return total
