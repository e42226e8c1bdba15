"""What one period's data say about its log variance h, and the shock z that leverage passes on.

z is the normal score of the return's error, so it is N(0, 1) whatever the error's law. The density
of the data given h is that of `core.observation`. `integrate` takes its moments against a Gaussian.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from svzoo.core.kernels.returns import CompiledLaw, error_log_density
from svzoo.numerics import lanes
from svzoo.numerics.jit import kernel
from svzoo.numerics.lanes import WIDTH, Lanes, inner, load, store

_NODES, _WEIGHTS = special.roots_hermitenorm(2 * WIDTH)
# With these, the rule integrates a function itself and not its ratio to the normal density.
_LOG_WEIGHTS = np.log(_WEIGHTS) + _NODES**2 / 2
#: Normal scores are tabulated against ε / (|ε| + SQUEEZE), at this many steps from −1 to 1.
SCORE_STEPS, SQUEEZE = 512, 3.0
# The rule is good to 1e-6 while the mass is this near its centre, in sds, and this wide.
_NEAR, _WIDE, _MOST_PASSES = 1.5, 0.3, 12
_LOG_2PI = math.log(2 * math.pi)


class Emission(NamedTuple):
    """The data, NaN where they are missing, and the observation equation's values."""

    residuals: np.ndarray  #: returns less all of their mean but β exp(h)
    log_realized: np.ndarray  #: less its bias
    law: CompiledLaw
    beta: float
    rv_tau: float
    rv_sd: float
    scores: np.ndarray  #: the table; empty if z is ε itself, or is not needed


class Tilt(NamedTuple):
    """exp(by_h δ + by_z z − (hh δ² + 2 hz δ z + zz z²) / 2), where δ is h less its prediction."""

    by_h: float
    by_z: float
    hh: float
    hz: float
    zz: float


class Moments(NamedTuple):
    """The log integral of a tilted density, the moments of δ, and z = z0 + z1 δ + noise."""

    log_mass: float
    mean: float
    variance: float
    z0: float
    z1: float
    z_noise: float  #: a variance


@inner
def _normal_scores(emission: Emission, errors: Lanes, work: np.ndarray) -> Lanes:
    table = emission.scores
    if not table.size:
        return errors
    squeezed = errors / (lanes.maximum(errors, errors * -1.0) + SQUEEZE)
    store(work, 0, lanes.clip((squeezed + 1.0) * (SCORE_STEPS / 2), 0.0, SCORE_STEPS - 1e-6))
    for i in range(WIDTH):
        knot = np.uint32(work[i])
        work[i] = table[knot] + (work[i] - knot) * (table[knot + np.uint32(1)] - table[knot])
    return load(work, 0)


@inner
def counts_at(emission: Emission, t: int) -> int:
    """Return the number of counts of price jumps to sum over."""
    return 1 if math.isnan(emission.residuals[t]) else emission.law.chances.size


@inner
def emit(
    emission: Emission, t: int, count: int, h: Lanes, with_realized: bool, work: np.ndarray
) -> tuple[Lanes, Lanes, float]:
    """Return the log density of the data and a count of price jumps, and z's mean and variance."""
    law, residual, tau = emission.law, emission.residuals[t], emission.rv_tau
    logs, z, z_noise = lanes.splat(0.0), lanes.splat(0.0), 1.0
    if not math.isnan(residual):
        variance = lanes.exp(h)
        rest = residual - (count - law.jump_rate) * law.jump_mean - variance * emission.beta
        logs = h * -0.5
        if law.chances.size > 1:
            variance += count * law.jump_variance
            logs = lanes.log(variance) * -0.5 + math.log(law.chances[count])
        errors = rest / lanes.sqrt(variance + 1e-200)
        logs += error_log_density(law, errors)
        z, z_noise = lanes.clip(_normal_scores(emission, errors, work), -50.0, 50.0), 0.0
    if with_realized and not math.isnan(emission.log_realized[t]):
        spread = emission.rv_sd**2 + tau**2 * z_noise
        gap = emission.log_realized[t] - h - z * tau
        logs += gap * gap * (-0.5 / spread) - 0.5 * (_LOG_2PI + math.log(spread))
        z += gap * (tau * z_noise / spread)
        z_noise *= emission.rv_sd**2 / spread
    return logs, z, z_noise


@kernel(_nrt=False)
def integrate(
    emission: Emission,
    t: int,
    predicted: float,
    tilt: Tilt,
    centre: float,
    variance: float,
    with_realized: bool,
    work: np.ndarray,
) -> Moments:
    """Integrate the tilt times the data's density over δ, by Gauss-Hermite nodes.

    The nodes start at a guess of δ's mean and variance, and follow the mass if it lies elsewhere,
    as it does on the day of a crash.
    """
    counts, found = counts_at(emission, t), Moments(-math.inf, 0.0, 1.0, 0.0, 0.0, 0.0)
    for _ in range(_MOST_PASSES):
        sd, top, z_noise = math.sqrt(variance), lanes.splat(-math.inf), 0.0
        for part in range(2 * counts):
            node, slot = (part & 1) * WIDTH, (1 + 2 * part) * WIDTH
            delta = load(_NODES, node) * sd + centre
            logs, z, z_noise = emit(emission, t, part >> 1, delta + predicted, with_realized, work)
            pull = tilt.by_z - delta * tilt.hz
            through_z = z * (pull - z * (0.5 * tilt.zz)) + pull * pull * (0.5 * z_noise)
            logs += through_z * (1 / (1 + tilt.zz * z_noise)) + load(_LOG_WEIGHTS, node)
            logs += delta * (tilt.by_h - delta * (0.5 * tilt.hh))
            store(work, slot, logs)
            store(work, slot + WIDTH, z)
            top = lanes.maximum(top, logs)
        peak = lanes.greatest(top)
        mass = by_u = by_uu = by_z = by_uz = by_zz = lanes.splat(0.0)
        for part in range(2 * counts):
            u, slot = load(_NODES, (part & 1) * WIDTH), (1 + 2 * part) * WIDTH
            weight, z = lanes.exp(load(work, slot) - peak), load(work, slot + WIDTH)
            mass, by_u, by_uu = mass + weight, by_u + weight * u, by_uu + weight * u * u
            by_z, by_uz, by_zz = by_z + weight * z, by_uz + weight * u * z, by_zz + weight * z * z
        total = lanes.total(mass)
        u_mean, z_mean = lanes.total(by_u) / total, lanes.total(by_z) / total
        u_variance = max(lanes.total(by_uu) / total - u_mean**2, 1e-6)
        shared = lanes.total(by_uz) / total - u_mean * z_mean
        rest = max(lanes.total(by_zz) / total - z_mean**2 - shared**2 / u_variance, 0.0)
        mean, slope = centre + sd * u_mean, shared / (u_variance * sd)
        log_mass = peak + math.log(total * sd / math.sqrt(1 + tilt.zz * z_noise))
        found = Moments(
            log_mass, mean, variance * u_variance, z_mean - slope * mean, slope, rest + z_noise
        )
        if not (abs(u_mean) > _NEAR or u_variance < _WIDE):
            break
        centre, variance = mean, variance * max(u_variance, 1.0 if abs(u_mean) > 5 else 0.1)
    return found


@kernel
def new_work(emission: Emission) -> np.ndarray:
    """Make room for `emit` and `integrate`."""
    return np.empty((1 + 4 * emission.law.chances.size) * WIDTH)
