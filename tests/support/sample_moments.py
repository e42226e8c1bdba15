"""Compares sample moments of one long, dependent series with a formula."""

import numpy as np
from scipy import stats

BLOCKS = 100


def z_score(terms, expected):
    """How many batch-means standard errors the mean of ``terms`` lies from ``expected``."""
    means = terms[: len(terms) // BLOCKS * BLOCKS].reshape(BLOCKS, -1).mean(axis=1)
    return (means.mean() - expected) / stats.sem(means)


def moment_z_scores(x, mean, autocovariances):
    """The z-scores of the mean, and of the autocovariances at lags 0, 1, ..."""
    centred = np.asarray(x) - mean
    lagged = [
        z_score(centred[lag:] * centred[: len(centred) - lag], value)
        for lag, value in enumerate(autocovariances)
    ]
    return np.array([z_score(centred, 0.0), *lagged])
