"""The law of a return, or of a realized variance, given the period's variance v.

A return is √v ε and a realized variance is v χ²(m)/m. With ``df``, both share the scale that makes
ε a Student-t of unit variance. `LogNormalMixture` lets v itself be log-normal.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

_NODES, _WEIGHTS = special.roots_hermitenorm(20)
_WEIGHTS /= _WEIGHTS.sum()
# Beyond this many degrees of freedom, Student's formulas lose more digits than they gain.
_NORMAL_DF = 1e7


class Errors(NamedTuple):
    """How a value of the series arises from its variance."""

    is_returns: bool
    m: int = 1
    df: float = math.inf

    @property
    def is_normal(self) -> bool:
        """Whether ε is normal."""
        return self.df > _NORMAL_DF

    def draw(self, variance: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Draw ``returns``, and ``realized_variance`` if the series is one.

        Each kind of shock has its own stream, so that more rows leave the first ones as they were.
        """
        normals, scales, squares = rng.spawn(3)
        if not self.is_normal:
            variance = variance * (self.df - 2) / scales.chisquare(self.df, variance.shape)
        shocks = normals.standard_normal(variance.shape)
        drawn = {"returns": np.sqrt(variance) * shocks}
        if not self.is_returns:
            rest = 2 * squares.standard_gamma((self.m - 1) / 2, variance.shape)
            drawn["realized_variance"] = variance * (shocks**2 + rest) / self.m
        return drawn

    def draw_values(self, variance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw values of the series' own kind."""
        return self.draw(variance, rng)["returns" if self.is_returns else "realized_variance"]

    def ratio_survival(self, ratio: np.ndarray) -> np.ndarray:
        """Return the probability that square / variance exceeds ``ratio``."""
        if not self.is_normal:
            return special.fdtrc(self.m, self.df, ratio * self.df / (self.df - 2))
        return (
            special.erfc(np.sqrt(ratio / 2))
            if self.m == 1
            else special.chdtrc(self.m, self.m * ratio)
        )

    def ratio_quantile(self, probability: np.ndarray) -> np.ndarray:
        """Return the ratio below which this share falls."""
        if self.is_normal:
            return special.gammaincinv(self.m / 2, probability) * 2 / self.m
        return special.fdtri(self.m, self.df, probability) * (self.df - 2) / self.df

    def log_kernel(self, ratio: np.ndarray) -> np.ndarray:
        """Return the log density of square / variance, without its factor ratio^(m/2 − 1)."""
        a, b = self.m / 2, self.df / 2
        if self.is_normal:
            return a * math.log(a) - math.lgamma(a) - a * ratio
        constant = a * math.log(a / (b - 1)) - special.betaln(a, b)
        return constant - (a + b) * np.log1p(ratio * a / (b - 1))

    def pull(self, ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the slope and minus the curvature of a value's log density, in log variance."""
        a, b = self.m / 2, self.df / 2
        if self.is_normal:
            return a * (ratio - 1), a * ratio
        share = ratio / (ratio + (b - 1) / a)
        return (a + b) * share - a, (a + b) * share * (1 - share)


class LogNormalMixture(NamedTuple):
    """Predictive laws, one a date, whose log variance is normal."""

    errors: Errors
    centre: np.ndarray
    spread: np.ndarray  #: the standard deviation

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Integrate by Gauss-Hermite nodes about the peak, which a crash moves far out."""
        errors, precision = self.errors, 1 / np.maximum(self.spread, 1e-6) ** 2
        squares = values**2 if errors.is_returns else np.where(values > 0, values, np.nan)
        peak = self._peak(squares, precision)
        width = (precision + errors.pull(squares * np.exp(-peak))[1]) ** -0.5
        nodes = peak + width * _NODES[:, None]
        logs = errors.log_kernel(squares * np.exp(-nodes)) - errors.m / 2 * nodes
        logs += (_NODES[:, None] ** 2 - precision * (nodes - self.centre) ** 2) / 2
        top = logs.max(axis=0)
        total = top + np.log(_WEIGHTS @ np.exp(logs - top) * width * np.sqrt(precision))
        return total if errors.is_returns else total + (errors.m / 2 - 1) * np.log(squares)

    def pit(self, values: np.ndarray) -> np.ndarray:
        """Return the distribution function, integrating over the narrower of variance and error."""
        errors = self.errors
        squares = values**2 if errors.is_returns else values
        log_ratios = np.log(errors.ratio_quantile(special.ndtr(_NODES)).clip(1e-300, 1e300))
        wide = self.spread > np.sqrt(np.cov(log_ratios, aweights=_WEIGHTS, ddof=0))
        variance = np.exp(self.centre[~wide] + self.spread[~wide] * _NODES[:, None])
        above = np.empty(values.size)
        above[~wide] = _WEIGHTS @ errors.ratio_survival(squares[~wide] / variance)
        with np.errstate(divide="ignore"):
            gaps = self.centre[wide] + log_ratios[:, None] - np.log(squares[wide])
        above[wide] = _WEIGHTS @ special.ndtr(gaps / self.spread[wide])
        if errors.is_returns:
            return np.where(values < 0, above / 2, 1 - above / 2)
        return np.maximum(1 - above, 0.0)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw (date, count) values."""
        shocks = rng.standard_normal((self.centre.size, count))
        variance = np.exp(self.centre[:, None] + self.spread[:, None] * shocks)
        return self.errors.draw_values(variance, rng)

    def _peak(self, squares: np.ndarray, precision: np.ndarray) -> np.ndarray:
        """Bisect between the prior's centre and the variance that suits the value best."""
        errors, best = self.errors, np.log(squares + 1e-300) - math.log1p(-2 / self.errors.df)
        low = np.maximum(np.minimum(self.centre, best), self.centre - errors.m / 2 / precision)
        high = np.maximum(self.centre, best)
        for _ in range(12):
            middle = (low + high) / 2
            rising = errors.pull(squares * np.exp(-middle))[0] > precision * (middle - self.centre)
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        # One Newton step, as a nearly known variance makes a peak narrower than the last interval.
        slope, curvature = errors.pull(squares * np.exp(-low))
        return low + (slope - precision * (low - self.centre)) / (precision + curvature)
