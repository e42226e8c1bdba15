"""The law of a return, less its mean, given the period's variance v.

    r = (N − rate) × jump_mean + √(v + N × jump_sd²) ε,    N ~ Poisson(rate)

The error ε has mean 0 and variance 1. It is normal, Student-t, or Hansen's (1994) skew-t. With
normal errors this is a diffusion plus compensated, normally sized jumps in the price. These plain
NumPy formulas are the definition, against which the engines' kernels are tested.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from svzoo.core.kernels.returns import CompiledLaw

# Beyond this many degrees of freedom, Student's formulas lose more digits than they gain.
NORMAL_DF = 1e7
# Counts of price jumps are summed up to the first that is less likely than this.
_COUNT_TAIL = 1e-7


class ReturnLaw(NamedTuple):
    """One set of values of the observation equation's parameters."""

    df: float = math.inf
    skew: float = 0.0
    jump_rate: float = 0.0
    jump_mean: float = 0.0
    jump_sd: float = 0.0

    @property
    def jump_variance(self) -> float:
        """What price jumps add to the variance of a period's return."""
        return self.jump_rate * (self.jump_mean**2 + self.jump_sd**2)

    @property
    def jump_fourth_cumulant(self) -> float:
        """What they add to its fourth cumulant, under normal errors."""
        mean, sd = self.jump_mean, self.jump_sd
        return self.jump_rate * (mean**4 + 6 * mean**2 * sd**2 + 3 * sd**4)

    @property
    def chances(self) -> np.ndarray:
        """The probabilities of 0, 1, ... price jumps in a period, as far as they matter."""
        chances = [math.exp(-self.jump_rate)]
        while self.jump_rate and (len(chances) < 3 or chances[-1] > _COUNT_TAIL):
            chances.append(chances[-1] * self.jump_rate / len(chances))
        return np.array(chances)

    @property
    def skew_constants(self) -> tuple[float, float]:
        """Hansen's a and b: b ε + a is a unit Student-t, stretched by 1 ∓ skew either side of 0."""
        if not self.skew:
            return 0.0, 1.0
        a = 4 * self.skew * math.exp(self._log_constant) * (1 - 1 / (self.df - 1))
        return a, math.sqrt(1 + 3 * self.skew**2 - a**2)

    def compiled(self) -> CompiledLaw:
        """Return the form that kernels take."""
        (shift, scale), df = self.skew_constants, math.inf if self.df > NORMAL_DF else self.df
        errors = df, self.skew, shift, scale, self._log_constant + math.log(scale)
        jumps = self.jump_rate, self.jump_mean, self.jump_sd**2
        return CompiledLaw(*map(float, errors + jumps), self.chances)  # type: ignore[call-arg, arg-type]

    def error_log_density(self, errors: np.ndarray) -> np.ndarray:
        """Return the log density of ε."""
        t, df = self._unstretched(errors)[0], self.df
        kernel = -(t**2) / 2 if df > NORMAL_DF else -(df + 1) / 2 * np.log1p(t**2 / (df - 2))
        return kernel + self._log_constant + math.log(self.skew_constants[1])

    def error_cdf(self, errors: np.ndarray) -> np.ndarray:
        """Return the distribution function of ε."""
        (t, stretch), df = self._unstretched(errors), self.df
        if df > NORMAL_DF:
            tail = special.ndtr(-np.abs(t))
        else:
            tail = special.stdtr(df, -np.abs(t) * math.sqrt(df / (df - 2)))
        return np.where(t < 0, stretch * tail, 1 - stretch * tail)

    def draw_errors(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Draw ε; each kind of shock has its own stream, so more rows keep the first ones."""
        normals, scales, sides = rng.spawn(3)
        t = normals.standard_normal(shape)
        if self.df <= NORMAL_DF:
            t *= np.sqrt((self.df - 2) / scales.chisquare(self.df, shape))
        if not self.skew:
            return t
        (a, b), below = self.skew_constants, sides.random(shape) < (1 - self.skew) / 2
        return (np.abs(t) * np.where(below, self.skew - 1, self.skew + 1) - a) / b

    def log_parts(self, residuals: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Return the joint log density of a residual and each count of jumps, counts first."""
        log_chances, errors, sd = self.by_count(residuals, variance)
        return log_chances + self.error_log_density(errors) - np.log(sd)

    def log_density(self, residuals: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Return the log density of a residual, with the jumps summed out."""
        parts = self.log_parts(residuals, variance)
        return special.logsumexp(parts, axis=0) if self.jump_rate else parts[0]

    def cdf(self, residuals: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Return the distribution function of a residual."""
        log_chances, errors, _ = self.by_count(residuals, variance)
        return (np.exp(log_chances) * self.error_cdf(errors)).sum(axis=0)

    def jump_probability(self, residuals: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Return the chance that the price jumped; a missing residual has the prior's."""
        none = special.softmax(self.log_parts(residuals, variance), axis=0)[0]
        return 1 - np.where(np.isnan(none), math.exp(-self.jump_rate), none)

    def draw(self, variance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a residual for each variance."""
        errors = self.draw_errors(variance.shape, rng)
        counts = rng.spawn(1)[0].poisson(self.jump_rate, variance.shape)
        sd = np.sqrt(variance + counts * self.jump_sd**2)
        return (counts - self.jump_rate) * self.jump_mean + sd * errors

    def implied_kappa4(self, mean_variance: float) -> float:
        """Return the κ4 of a quasi-likelihood, whose ξ includes the price jumps' variance."""
        return self.jump_fourth_cumulant / (mean_variance + self.jump_variance)

    @property
    def _log_constant(self) -> float:
        if self.df > NORMAL_DF:
            return -0.5 * math.log(2 * math.pi)
        return -special.betaln(self.df / 2, 0.5) - 0.5 * math.log(self.df - 2)

    def _unstretched(self, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        a, b = self.skew_constants
        stretch = 1 + self.skew * np.sign(b * errors + a)
        return (b * errors + a) / stretch, stretch

    def by_count(self, residuals: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return, by count of jumps, its log chance, and the error and the sd that it implies."""
        axes = max(np.ndim(residuals), np.ndim(variance))
        log_chances = np.log(self.chances).reshape(-1, *[1] * axes)
        counts, rate = np.arange(log_chances.size).reshape(log_chances.shape), self.jump_rate
        sd = np.sqrt(variance + counts * self.jump_sd**2)
        return log_chances, (residuals - (counts - rate) * self.jump_mean) / sd, sd
