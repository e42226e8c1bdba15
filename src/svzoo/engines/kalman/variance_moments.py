"""Second-order moments of integrated variance, realized variance and squared returns.

Spot variance has mean ξ, variance ω² and autocorrelation r(s) = Σ w_j exp(−λ_j s). The formulas
are those of Barndorff-Nielsen and Shephard's paper on jumps (Propositions 6 and 7), with Nagakura
and Watanabe's (2011, Lemma 1) microstructure noise. A squared return is a realized variance with
m = 1.
"""

from typing import NamedTuple

import numpy as np

from svzoo.engines.kalman.autocovariance import Autocovariance, along_first, joined
from svzoo.numerics.arrays import Params, Tensor, namespace


class Mixture(NamedTuple):
    """The autocorrelation of spot variance, Σ weights · exp(−rates · s)."""

    weights: Tensor
    rates: Tensor
    #: How many of the last terms die out within a period, and so can share one state.
    fleeting: int = 0


def averaged_variance(x: Tensor) -> Tensor:
    """Return 2(e^−x − 1 + x)/x²: the variance of a unit factor's mean over x = λt."""
    xp = namespace(x)
    direct, small = 2 * (xp.expm1(-x) + x) / (x * x), x < 1e-3
    if xp is np and not small.any():  # QML calls this hundreds of times on tiny arrays
        return direct
    return xp.where(small, 1 - x / 3 * (1 - x / 4 * (1 - x / 5)), direct)


def averaged_decay(x: Tensor) -> Tensor:
    """Return (1 − e^−x)/x, the mean of exp(−λs) over x = λt."""
    return -namespace(x).expm1(-x) / x


def integrated_variance(xi: Tensor, omega2: Tensor, shape: Mixture) -> Autocovariance:
    """Describe the variance integrated over consecutive periods."""
    weights, rates, fleeting = shape
    terms = [weights, weights * averaged_variance(rates), weights * averaged_decay(rates) ** 2]
    if fleeting:
        terms = [joined(t[:-fleeting], t[-fleeting:].sum(axis=0, keepdims=True)) for t in terms]
        rates = joined(rates[:-fleeting], rates[-1:])
    share, variance, c = terms
    phi = namespace(rates).exp(-rates)
    total = omega2 * variance.sum(axis=0)
    return Autocovariance(xi, total, omega2 * c, phi, 0.0, xi * share, omega2 * variance)


def measurement_variance(params: Params, shape: Mixture, m: Tensor) -> Tensor:
    """Return Var(realized − integrated variance) without noise: κ4 ξ + 2m E(τ²), τ over 1/m."""
    xi, rates = params["xi"], shape.rates / m
    within = params["omega2"] * (shape.weights * averaged_variance(rates)).sum(axis=0)
    brownian = 2 / m * (within + xi**2)
    return brownian + params["kappa4"] * xi if "kappa4" in params else brownian


def noise_component(params: Params, m: Tensor) -> Autocovariance:
    """Describe the MA(1) part of realized variance that independent price errors cause."""
    level, square_variance = params["noise_var"], params["noise_sq_var"]
    xp = namespace(level, square_variance, params["xi"])
    mean = 2 * m * level
    variance = 8 * level * params["xi"] + (4 * m - 2) * square_variance + 4 * m * level**2
    c = xp.stack([square_variance])
    phi = along_first(np.zeros(1), c)
    return Autocovariance(mean, variance, c, phi, 0.0, xp.stack([mean]), xp.stack([variance]))


def realized_variance(params: Params, shape: Mixture, m: Tensor) -> Autocovariance:
    """Describe sums of m squared returns; with noise, its term comes last."""
    signal = integrated_variance(params["xi"], params["omega2"], shape)
    clean = signal._replace(variance=signal.variance + measurement_variance(params, shape, m))
    if "noise_var" not in params:
        return clean
    noise = noise_component(params, m)
    return Autocovariance(
        mean=clean.mean + noise.mean,
        variance=clean.variance + noise.variance,
        c=joined(clean.c, noise.c),
        phi=joined(clean.phi, noise.phi),
        growth=0.0,
        term_mean=joined(clean.term_mean, noise.term_mean),
        term_variance=joined(clean.term_variance, noise.term_variance),
    )
