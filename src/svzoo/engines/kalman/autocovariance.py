"""The second-order description of a series that every quasi-likelihood reduces to.

Formulas that build one take numbers, PyTensor variables or complex arrays. Arrays may carry batch
axes *last*: a scalar parameter is then (B,) and a vector is (J, B).
"""

from typing import NamedTuple

import numpy as np

from svzoo.numerics.arrays import Tensor, namespace


class Autocovariance(NamedTuple):
    """A sum of uncorrelated terms and white noise, with γ(s) = Σ c_j φ_j^(s−1) for s ≥ 1."""

    mean: Tensor
    variance: Tensor
    c: Tensor
    phi: Tensor
    #: The variance of a random walk's steps; see `noisy_random_walk`.
    growth: Tensor
    #: Each term's own mean and variance, which matter to state estimates but not to the likelihood.
    term_mean: Tensor
    term_variance: Tensor

    def kernel_arguments(self) -> tuple[float, float, np.ndarray, np.ndarray, float]:
        """Return the first five fields of one numeric instance, as the kernels take them."""
        c, phi = np.array(self.c, dtype=float), np.array(self.phi, dtype=float)
        return float(self.mean), float(self.variance), c, phi, float(self.growth)

    def at_lags(self, lags: np.ndarray) -> np.ndarray:
        """Return γ at whole lags from 0 up, of shape (lags, batch...)."""
        steps = along_first(np.asarray(lags), self.c)
        decayed = self.c * self.phi ** np.maximum(steps - 1, 0)[:, None]
        return np.where(steps == 0, self.variance, decayed.sum(axis=1))


def along_first(constants: np.ndarray, vector: Tensor) -> np.ndarray:
    """Shape a vector of constants so that it broadcasts like a vector with batch axes."""
    return constants.reshape(-1, *[1] * (vector.ndim - 1))


def noisy_ar1(
    mean: Tensor, phi: Tensor, signal_variance: Tensor, noise_variance: Tensor, offset: Tensor = 0.0
) -> Autocovariance:
    """Describe a stationary AR(1) signal with this mean, plus ``offset`` and white noise."""
    xp = namespace(mean, phi, signal_variance, noise_variance)
    return Autocovariance(
        mean=mean + offset,
        variance=signal_variance + noise_variance,
        c=xp.stack([phi * signal_variance]),
        phi=xp.stack([phi]),
        growth=0.0,
        term_mean=xp.stack([mean]),
        term_variance=xp.stack([signal_variance]),
    )


def noisy_random_walk(
    step_variance: Tensor, noise_variance: Tensor, offset: Tensor = 0.0
) -> Autocovariance:
    """Describe a random-walk signal with a diffuse start, plus ``offset`` and white noise."""
    zero = np.zeros((1,) + (1,) * np.ndim(step_variance))
    return Autocovariance(offset, noise_variance, zero, zero + 1, step_variance, zero, zero)


def joined(*parts: Tensor) -> Tensor:
    """Concatenate vectors, of which some may be constants without the batch axes' length."""
    xp = namespace(*parts)
    if xp is np:
        batch = np.broadcast_shapes(*(part.shape[1:] for part in parts))
        parts = tuple(np.broadcast_to(part, (len(part), *batch)) for part in parts)
    return xp.concatenate(parts)
