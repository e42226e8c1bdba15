"""What a quasi-likelihood's parameters are when an exact model is true.

A quasi-likelihood has no heavy tails or price jumps of the exact kind. It sees only what they do to
the mean and the autocovariances of its series, and other values of its own parameters do the same.
"""

import math

import numpy as np
from scipy import optimize, special

from svzoo.core.return_law import NORMAL_DF, ReturnLaw
from svzoo.core.vocabulary import PRICE_JUMPS
from svzoo.engines.kalman.log_square_moments import factor_variances, noise_moments
from svzoo.numerics.arrays import Params

# With df ≤ 4 squares have no variance. A linear filter needs one, and takes that of this df.
_LEAST_DF = 4.2
_SCORES, _WEIGHTS = special.roots_hermitenorm(12)
_WEIGHTS /= _WEIGHTS.sum()
# Log squares about a period's log variance, for the trapezoid rule.
_LOG_RATIOS = np.arange(-36.0, 24.0, 0.4)


def law_of(params: Params) -> ReturnLaw:
    """Collect the law of the errors and price jumps from whichever values are present."""
    jumps = (params.get(parameter.name, 0.0) for parameter in PRICE_JUMPS)
    return ReturnLaw(*map(float, (params.get("df", math.inf), params.get("skew", 0.0), *jumps)))


def error_moments(law: ReturnLaw) -> tuple[float, float]:
    """Return E ε³ and E ε⁴; the formulas for a skew-t are Jondeau and Rockinger's (2003)."""
    df, skew = min(law.df, 1e15), law.skew
    if df <= 3:
        return math.nan if skew else 0.0, math.inf
    a, b = law.skew_constants
    second, third = 1 + 3 * skew**2, 4 * a * (1 + skew**2) * (df - 2) / (df - 3)
    fourth = 3 * (df - 2) / (df - 4) * (1 + 10 * skew**2 + 5 * skew**4) if df > 4 else math.inf
    central = fourth - 4 * a * third + 6 * a**2 * second - 3 * a**4
    return (third - 3 * a * second + 2 * a**3) / b**3, central / b**4


def added_fourth_cumulant(law: ReturnLaw, mean: float, variance: float) -> float:
    """Return what tails and price jumps add, given the mean and variance of integrated variance."""
    spread = law.jump_rate * law.jump_sd**2
    square = (mean + spread) ** 2 + variance + spread * law.jump_sd**2
    return law.jump_fourth_cumulant + (error_moments(law)[1] - 3) * square


def measurement_error(params: Params, m: int) -> tuple[float, float]:
    """Return the mean of realized over true variance, and its squared coefficient of variation."""
    if "rv_df" in params:
        return 1.0, 2 / params["rv_df"]
    mean, variance = noise_moments(params, m)
    return math.exp(mean + variance / 2), math.expm1(variance)


def for_squares(params: Params, variance: float, m: int | None) -> Params:
    """Give ξ, ω² and κ4; ``variance`` is that of integrated variance, and m is None for returns.

    ξ gains the price jumps' variance, and κ4 ξ is all that the exact model adds to the variance of
    the series.
    """
    law, mean = law_of(params), float(params["xi"])
    added = added_fourth_cumulant(law._replace(df=max(law.df, _LEAST_DF)), mean, variance)
    bias = 1.0
    if m and params.keys() & {"rv_df", "rv_sd"}:
        bias, noise = measurement_error(params, m)
        added = (noise - 2 / m) * (mean**2 + variance)
    xi = mean + law.jump_variance
    values = {"xi": xi, "omega2": bias * params["omega2"], "kappa4": max(added, 0.0) / xi}
    return {name: bias * value for name, value in values.items()}


def for_log_squares(params: Params) -> Params:
    """Give the independent factors and Student-t errors with the moments of these log squares."""
    law, found = law_of(params), {}
    stationary = "phi" in params
    variances = factor_variances(params) if stationary else np.zeros(1)
    slope = 1.0
    if law.skew or law.jump_rate:
        level, spread = params["h_mean"], math.sqrt(variances.sum())
        offset, slope, noise = _log_square_regression(law, level, spread)
        found["df"] = _df_with_noise(noise)
        found["h_mean"] = level + offset - noise_moments(found)[0]
    if stationary:
        # A factor that only offsets another has no counterpart with a positive variance.
        innovations = np.maximum(variances, 1e-12) * (1 - np.ravel(params["phi"]) ** 2)
        found["sigma_eta"] = slope * np.sqrt(innovations).reshape(np.shape(params["phi"]))
    return found


def _log_square_regression(law: ReturnLaw, level: float, spread: float) -> tuple[float, ...]:
    """Regress log r² on a normal log variance: its mean less ``level``, its slope and its noise."""
    gaps = spread * _SCORES[:, None]
    logs = gaps + _LOG_RATIOS
    sizes, variance = np.exp((level + logs) / 2), np.exp(level + gaps)
    density = sizes * sum(np.exp(law.log_density(side * sizes, variance)) for side in (1, -1))
    weights = _WEIGHTS[:, None] * density / density.sum(axis=1, keepdims=True)
    mean = (weights * logs).sum()
    slope = (weights * logs * gaps).sum() / spread**2 if spread > 1e-6 else 1.0
    return mean, slope, (weights * (logs - mean - slope * gaps) ** 2).sum()


def _df_with_noise(variance: float) -> float:
    def excess(log_df: float) -> float:
        return noise_moments({"df": math.exp(log_df)})[1] - variance

    low, high = math.log(2.001), math.log(NORMAL_DF)
    if excess(low) * excess(high) > 0:
        return math.exp(low if excess(low) < 0 else high)
    return math.exp(optimize.brentq(excess, low, high, xtol=1e-6))
