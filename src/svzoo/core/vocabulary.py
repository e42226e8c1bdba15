"""The parameters that the continuous-time specs share, so that any fit lines up with QML."""

import numpy as np
import pymc as pm

from svzoo.core.parameter import Parameter
from svzoo.numerics.arrays import Params, Tensor

XI = Parameter(
    "xi",
    "mean of spot variance",
    lambda level, _: pm.LogNormal.dist(pm.math.log(level), 1.0),
    lower=0.0,
)
OMEGA2 = Parameter(
    "omega2",
    "variance of spot variance",
    lambda level, _: pm.LogNormal.dist(pm.math.log(level**2 / 2), 1.5),
    lower=0.0,
)
KAPPA4 = Parameter(
    "kappa4",
    "fourth cumulant of price jumps",
    lambda level, _: pm.LogNormal.dist(pm.math.log(level / 2), 2.0),
    lower=0.0,
    closed=True,
)
MU = Parameter("mu", "mean return", lambda level, _: pm.Normal.dist(0.0, 0.5 * level**0.5))
BETA = Parameter(
    "beta", "return for a unit of variance", lambda level, _: pm.Normal.dist(0.0, 0.5 * level**-0.5)
)


def decay_rates(factors: int) -> Parameter:
    """Describe ``lam``; several factors get a wider prior, to reach both time scales."""
    median, spread = (0.05, 1.5) if factors == 1 else (0.15, 2.0)
    return Parameter(
        "lam",
        "decay rate a period",
        lambda *_: pm.LogNormal.dist(np.log(median), spread),
        lower=0.0,
        size=factors,
        constraint="ascending",
    )


def weights(factors: int) -> Parameter:
    """Describe ``w``."""
    return Parameter(
        "w",
        "factors' shares of the variance",
        lambda *_: pm.Dirichlet.dist(np.full(factors, 2.0)),
        lower=0.0,
        size=factors,
        constraint="simplex",
    )


def noise(m: int) -> tuple[Parameter, Parameter]:
    """Describe ``noise_var`` and ``noise_sq_var``, for m returns a period.

    At the priors' medians, noise adds a tenth to the mean of realized variance, and a tenth of
    the squared mean to its variance.
    """
    return (
        Parameter(
            "noise_var",
            "variance of a log price's error",
            lambda level, known: _log_normal(level / (20 * known.get("m", m)), 1.0),
            lower=0.0,
            closed=True,
        ),
        Parameter(
            "noise_sq_var",
            "variance of the squared error",
            lambda level, known: _log_normal(level**2 / (40 * known.get("m", m)), 2.5),
            lower=0.0,
            closed=True,
        ),
    )


def _log_normal(median: Tensor, spread: float) -> Tensor:
    return pm.LogNormal.dist(pm.math.log(median), spread)


def levels(price_jumps: bool = False, noise_m: int | None = None) -> tuple[Parameter, ...]:
    """List ξ and ω², then κ4 if asked, then the noise parameters if ``noise_m`` is given."""
    return (XI, OMEGA2, *([KAPPA4] if price_jumps else []), *(noise(noise_m) if noise_m else []))


def half_life(params: Params) -> Params:
    """Derive the periods in which a shock to each factor halves."""
    return {"half_life": np.log(2) / params["lam"]}
