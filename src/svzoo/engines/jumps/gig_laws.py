"""Generalized inverse Gaussian marginals (Barndorff-Nielsen and Shephard 2001, theorem 2)."""

from functools import cached_property
from typing import override

import numpy as np
from scipy import optimize, special

from svzoo.engines.jumps.levy_laws import LevyLaw
from svzoo.numerics.arrays import Params, Tensor, namespace


class GIGLaw(LevyLaw):
    """GIG(ν, δ, γ) marginals of a fixed order ν.

    The law exists only for c = ξ²/ω² above `least_ratio`; the shape is log(c − least_ratio).
    """

    shape_range = (-4.0, 7.0)

    def __init__(self, order: float, cutoff: float) -> None:
        super().__init__(cutoff)
        self.order = order
        # The gamma limit binds a positive order, the reciprocal gamma limit one below −2.
        self.least_ratio = max(order, -order - 2, 0.0)

    @override
    def shape(self, params: Params) -> Tensor:
        excess = params["xi"] ** 2 / params["omega2"] - self.least_ratio
        with np.errstate(invalid="ignore", divide="ignore"):
            return namespace(excess).log(excess)

    @override
    def tail(self, u: np.ndarray, shape: float) -> np.ndarray:
        ratio = self.least_ratio + np.exp(shape)
        delta2, gamma2 = np.exp(self._log_squares(shape)) * [ratio, 1 / ratio]
        mass = _bessel_integral(abs(self.order), u / (2 * delta2)) + max(self.order, 0.0)
        return mass * np.exp(-gamma2 * u / 2) / ratio

    def delta_and_gamma(self, params: Params) -> tuple[Tensor, Tensor]:
        """Interpolate δ and γ from ξ and ω²."""
        shape = self.shape(params)
        xp = namespace(shape)
        shapes, log_squares = self._log_squares_table
        delta2, gamma2 = (xp.exp(xp.interp(shape, shapes, row)) for row in log_squares)
        return xp.sqrt(delta2 * params["xi"]), xp.sqrt(gamma2 / params["xi"])

    @cached_property
    def _log_squares_table(self) -> tuple[np.ndarray, np.ndarray]:
        shapes = np.linspace(*self.shape_range, 441)
        return shapes, np.transpose([self._log_squares(shape) for shape in shapes])

    def _log_squares(self, shape: float) -> np.ndarray:
        """Solve for log δ² and log γ² when ξ = 1."""
        target = np.log1p(1 / (self.least_ratio + np.exp(shape)))

        def log_bessels(log_product: float) -> np.ndarray:
            return np.log(special.kve(self.order + np.arange(3), np.exp(log_product)))

        # The widest bracket in which no Bessel function overflows.
        lowest = -400 / (abs(self.order) + 2)
        log_product = optimize.brentq(lambda z: log_bessels(z) @ [1, -2, 1] - target, lowest, 12)
        log_quotient = log_bessels(log_product) @ [1, -1, 0]
        return np.array([log_product + log_quotient, log_product - log_quotient])


class ReciprocalGammaLaw(LevyLaw):
    """Reciprocal gamma marginals of order 2 + c, the limit γ = 0. The shape is log c."""

    shape_range = (-5.0, 5.0)

    @override
    def shape(self, params: Params) -> Tensor:
        ratio = params["xi"] ** 2 / params["omega2"]
        return namespace(ratio).log(ratio)

    @override
    def tail(self, u: np.ndarray, shape: float) -> np.ndarray:
        ratio = np.exp(shape)
        alpha = ratio * (ratio + 1)
        return _bessel_integral(ratio + 2, u / (4 * alpha)) / ratio


def _bessel_integral(order: float, x: np.ndarray) -> np.ndarray:
    """Compute ½ ∫ exp(−xξ) g(ξ) dξ by the trapezoid rule in log z, where ξ = z²."""
    step = 0.25 / np.sqrt(order + 4)
    z = np.exp(np.arange(-np.log(x.max()) / 2 - 8, -np.log(x.min()) / 2 + np.log(order + 8), step))
    with np.errstate(over="ignore"):
        # Far out the modulus has its limiting form, and the library's functions lose accuracy.
        modulus2 = np.where(
            z < 1e6, special.jv(order, z) ** 2 + special.yv(order, z) ** 2, 2 / (np.pi * z)
        )
    # The integrand is the derivative of the Bessel phase, which gives the part below the grid.
    edge = z[0] * np.exp(-step / 2)
    below = np.arctan2(special.jv(order, edge), -special.yv(order, edge)) / np.pi
    return np.exp(-np.outer(x, z * z)) @ (2 * step / np.pi**2 / modulus2) + below
