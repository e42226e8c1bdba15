"""Best linear estimates of parts of a series, and Gaussian draws of it, from the Kalman filter."""

import numpy as np

from svzoo.engines.kalman.kernels.kalman import first_step, run_filter
from svzoo.numerics.jit import VECTORIZE, kernel

PREDICTED, FILTERED, SMOOTHED = 0, 1, 2


@kernel(fastmath=VECTORIZE)
def smooth(
    y: np.ndarray,
    mean: float,
    variance: float,
    c: np.ndarray,
    phi: np.ndarray,
    growth: float,
    groups: np.ndarray,
    group_variance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Estimate the sum of each group of terms, less its mean.

    The series is the sum of uncorrelated terms and white noise. A row of ``groups`` marks terms,
    and the first row marks all.

    Returns estimates and mean squared errors, both (3, groups, n) with the predicted first and
    the smoothed last, then Σ⁻¹(y − mean) and the diagonal of Σ⁻¹, which leave-one-out needs.
    """
    n, terms, first = len(y), len(c), first_step(y, c, phi)
    a, g, v, f, sums = run_filter(y, mean, variance, c, phi, growth, groups)
    estimate, mse = np.empty((3, len(groups), n)), np.empty((3, len(groups), n))
    solved, diagonal = np.zeros(n), np.zeros(n)
    # What later dates say about the next state, and its variance (de Jong's r and N).
    news, news_cov = np.zeros(terms), np.zeros((terms, terms))
    link, pulled = np.zeros(terms), np.zeros(terms)
    for t in range(n - 1, first - 1, -1):
        precision = 1.0 / f[t] if y[t] == y[t] else 0.0
        for row in range(len(groups)):
            value, error, shared = 0.0, group_variance[row], group_variance[row]
            for j in range(terms):
                value += groups[row, j] * a[t, j]
                error -= groups[row, j] * sums[t, row, j]
                shared -= sums[t, row, j]
            estimate[PREDICTED, row, t], mse[PREDICTED, row, t] = value, error
            value += shared * precision * v[t]
            error -= shared * shared * precision
            estimate[FILTERED, row, t], mse[FILTERED, row, t] = value, error
            for j in range(terms):
                link[j] = groups[row, j] * c[j] - phi[j] * sums[t, row, j]
                link[j] -= g[t, j] * precision * shared
                value += link[j] * news[j]
            for i in range(terms):
                for j in range(terms):
                    error -= link[i] * news_cov[i, j] * link[j]
            estimate[SMOOTHED, row, t], mse[SMOOTHED, row, t] = value, error

        residual, weight = v[t] * precision, precision
        for i in range(terms):
            total = 0.0
            for j in range(terms):
                total += news_cov[i, j] * g[t, j]
            residual -= g[t, i] * precision * news[i]
            weight += g[t, i] * total * precision * precision
            pulled[i] = phi[i] * total * precision
        solved[t], diagonal[t] = residual, weight
        for i in range(terms):
            news[i] = phi[i] * news[i] + residual
            for j in range(terms):
                news_cov[i, j] = phi[i] * phi[j] * news_cov[i, j] + weight - pulled[i] - pulled[j]

    # Until a random walk is first seen, only smoothing can say anything about it.
    for t in range(first):
        for row in range(len(groups)):
            level, seen = y[first - 1] - mean, t == first - 1
            estimate[PREDICTED, row, t] = mse[PREDICTED, row, t] = np.nan
            estimate[FILTERED, row, t] = level if seen else np.nan
            mse[FILTERED, row, t] = variance if seen else np.nan
            estimate[SMOOTHED, row, t] = level + variance * news[0]
            mse[SMOOTHED, row, t] = variance * (1.0 - variance * news_cov[0, 0])
            mse[SMOOTHED, row, t] += growth * (first - 1 - t)
    if first:
        solved[first - 1], diagonal[first - 1] = -news[0], news_cov[0, 0]
    return estimate, mse, solved, diagonal


@kernel
def colour(
    shocks: np.ndarray, mean: float, variance: float, c: np.ndarray, phi: np.ndarray, growth: float
) -> np.ndarray:
    """Turn standard normal shocks into a Gaussian series; a random walk starts at ``mean``."""
    n, terms = len(shocks), len(c)
    _, g, _, f, _ = run_filter(np.zeros(n), 0.0, variance, c, phi, growth, np.ones((1, terms)))
    y, a = np.empty(n), np.zeros(terms)
    for t in range(n):
        error = np.sqrt(f[t]) * shocks[t]
        y[t] = mean + error
        for j in range(terms):
            y[t] += a[j]
            a[j] = phi[j] * a[j] + (g[t, j] * error / f[t] if f[t] else 0.0)
    return y
