"""Innovations, state estimates and forecasts of a series with a given autocovariance."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from svzoo.engines.kalman.autocovariance import Autocovariance
from svzoo.engines.kalman.kernels import kalman, smoother

KINDS = ("predicted", "filtered", "smoothed")


class Innovations(NamedTuple):
    """Prediction errors and their variances; both are NaN at dates that are not scored."""

    error: np.ndarray
    variance: np.ndarray

    @property
    def log_density(self) -> np.ndarray:
        """The Gaussian log-density of each error."""
        return -0.5 * (kalman.LOG_2PI + np.log(self.variance) + self.error**2 / self.variance)


class States(NamedTuple):
    """Best linear estimates and their mean squared errors, each (kind, group, time)."""

    estimate: np.ndarray
    mse: np.ndarray
    #: Errors in predicting each value from all the others.
    left_out: Innovations


def innovations(y: np.ndarray, moments: Autocovariance) -> Innovations:
    """Predict each value from the earlier ones."""
    arguments = moments.kernel_arguments()
    _, _, error, variance, _ = kalman.run_filter(y, *arguments, np.ones((1, len(moments.c))))
    unscored = np.isnan(y)
    unscored[: kalman.first_step(y, *arguments[2:4])] = True
    error[unscored] = variance[unscored] = np.nan
    return Innovations(error, variance)


def states(y: np.ndarray, moments: Autocovariance, groups: np.ndarray) -> States:
    """Estimate the sum of the terms that each row of ``groups`` marks with ones."""
    skipped = 0 if groups[0].all() else 1
    rows = np.vstack([np.ones((skipped, groups.shape[1])), groups])
    estimate, mse, solved, diagonal = smoother.smooth(
        y, *moments.kernel_arguments(), rows, rows @ moments.term_variance
    )
    estimate += (rows @ moments.term_mean)[:, None]
    diagonal[np.isnan(y)] = np.nan
    left_out = Innovations(solved / diagonal, 1 / diagonal)
    return States(estimate[:, skipped:], np.maximum(mse[:, skipped:], 0.0), left_out)


def smoothing_shocks(
    moments: Autocovariance, signal: np.ndarray, n: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw standard normals with the autocorrelation of the error of a smoothed signal.

    Away from ends and gaps that error has spectrum SN/(S + N), for signal S and remainder N.
    """
    size = fft.next_fast_len(n + n // 4, real=True)  # longer, so that the two ends do not meet
    # Midway between Fourier frequencies, a random walk's spectrum is finite.
    versine = 2 * np.sin(np.pi * (np.arange(size // 2 + 1) + 0.5) / size) ** 2
    phi = moments.phi[:, None]
    lagged = 2 * (1 - phi - versine) / ((1 - phi) ** 2 + 2 * phi * versine)
    signal_variance = signal @ moments.term_variance
    wanted = signal_variance + (signal * moments.c) @ lagged + moments.growth / (2 * versine)
    rest = moments.variance - signal_variance + ((1 - signal) * moments.c) @ lagged
    spectrum = np.abs(wanted * rest / (wanted + rest)) + np.finfo(float).tiny
    variance = (2 * spectrum.sum() - spectrum[0] - spectrum[-1] * (size % 2 == 0)) / size
    white = fft.rfft(rng.standard_normal(size))
    return fft.irfft(white * np.sqrt(spectrum / variance), size)[:n]
