"""The peer of the jump sampler: particle-marginal Metropolis-Hastings for one gamma-OU factor."""

import math

import numba
import numpy as np

from svzoo.numerics.uniforms import exponential, new_stream, uniform


@numba.njit(fastmath=True, error_model="numpy")
def _bootstrap(y, level, rate, scale, lam, stream):
    size, total = level.size, 0.0
    moved, weights = np.empty(size), np.empty(size)
    persistence = math.exp(-lam)
    clock = exponential(stream) / rate
    for observed in y:
        mass = 0.0
        for i in range(size):
            end, variance = persistence * level[i], (1 - persistence) / lam * level[i]
            while clock < 1:
                jump = scale * exponential(stream)
                left = jump * math.exp(lam * (clock - 1))
                end, variance = end + left, variance + (jump - left) / lam
                clock += exponential(stream) / rate
            clock -= 1
            mass += math.exp(-0.5 * observed**2 / variance) / math.sqrt(variance)
            moved[i], weights[i] = end, mass
        total += math.log(mass / size)
        parent, position = 0, uniform(stream) * mass / size
        for i in range(size):
            while weights[parent] < position and parent < size - 1:
                parent += 1
            level[i] = moved[parent]
            position += mass / size
    return total


def bootstrap_filter(y):
    """Make a compiled bootstrap filter that resamples systematically in every period."""

    def estimate(xi, omega2, lam, particles, rng):
        start = rng.gamma(xi**2 / omega2, omega2 / xi, particles)
        return _bootstrap(y, start, lam * xi**2 / omega2, omega2 / xi, lam, new_stream(rng))

    return estimate


def choose_particles(estimate, centre, rng):
    """Aim at a log-likelihood noise of 1.5, near the optimum of Sherlock et al. (2015)."""
    noise = np.std([estimate(*np.exp(centre), 400, rng) for _ in range(100)], ddof=1)
    return max(64, round(400 * (noise / 1.5) ** 2))


def chain(estimate, log_prior, centre, covariance, particles, rng):
    """Yield draws of (log ξ, log ω², log λ), by a random walk with the posterior's own shape."""
    root = 2.2 / math.sqrt(3) * np.linalg.cholesky(covariance)
    position, height = centre, log_prior(centre) + estimate(*np.exp(centre), particles, rng)
    while True:
        proposal = position + root @ rng.standard_normal(3)
        proposed = log_prior(proposal) + estimate(*np.exp(proposal), particles, rng)
        if proposed - height > -rng.standard_exponential():
            position, height = proposal, proposed
        yield position
