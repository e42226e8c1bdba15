"""Leave-one-out and WAIC terms of each date (Vehtari, Gelman and Gabry 2017)."""

import math
import warnings

import numpy as np
import xarray as xr

from svzoo.comparison.refitter import Refitter
from svzoo.comparison.scores import Scores
from svzoo.core.likelihood import OBSERVED, Likelihood
from svzoo.errors import InputError, ReliabilityWarning
from svzoo.numerics.importance import good_k, log_sum_exp, smoothed_weights
from svzoo.progress import progress
from svzoo.results.posterior import Posterior

_BLOCK = 256
# Integrating a sampled path out takes a particle filter for each draw.
_FILTERED_DRAWS, _REFIT_DRAWS = 100, 1000
_FEWEST_PARTICLES, _MOST_PARTICLES, _PILOT_RUNS = 1000, 20_000, 6
# The filter's variance, summed over the dates, lowers elpd by about half as much.
_AIMED_NOISE, _WARNED_NOISE = 2.0, 8.0
# Weights of which this share is effective have no tail to speak of: k describes only noise.
_EVEN = 0.8


def stored_terms(fit: xr.DataTree) -> np.ndarray:
    """Return the fit's own pointwise log-likelihood, as (scored date, draw)."""
    if "log_likelihood" not in fit.children:
        raise InputError(
            "This fit has no pointwise log-likelihood, as it was sampled with paths=False. "
            'Sample it again with paths=True, or use method="lfo".'
        )
    terms = fit["log_likelihood"][OBSERVED].transpose("chain", "draw", "time").to_numpy()
    return terms.reshape(-1, terms.shape[-1]).T


def filtered_terms(
    fit: xr.DataTree, particles: int | None, rng: np.random.Generator, shown: bool
) -> np.ndarray:
    """Like `stored_terms`, but with the sampled path integrated out by a particle filter."""
    posterior = Posterior.of(fit, _FILTERED_DRAWS)
    likelihood, draws, trial = posterior.bind(), posterior.draws, particles or _FEWEST_PARTICLES
    pilots = [likelihood.left_out(draws[len(draws) // 2], trial, rng) for _ in range(_PILOT_RUNS)]
    # The variance falls in proportion to the particles.
    needed = trial * np.var(pilots, axis=0, ddof=1)[likelihood.scored].sum() / _AIMED_NOISE
    particles = particles or int(np.clip(needed, _FEWEST_PARTICLES, _MOST_PARTICLES))
    if (noise := _AIMED_NOISE * needed / particles) > _WARNED_NOISE:
        warnings.warn(
            f"With {particles} particles, noise may lower the elpd of {posterior.recipe.spec!r} by "
            f'about {noise / 2:.0f}. Use method="lfo", or particles={int(round(needed, -3))}.',
            ReliabilityWarning,
            stacklevel=3,
        )
    steps = progress(draws, "Integrating the path", len(draws), shown)
    return np.array(
        [likelihood.left_out(params, particles, rng)[likelihood.scored] for params in steps]
    ).T


def from_terms(terms: np.ndarray, likelihood: Likelihood, waic: bool) -> Scores:
    """Score each date from its pointwise terms."""
    rows, draws = np.flatnonzero(likelihood.scored), terms.shape[1]
    scores = Scores.empty(len(likelihood.data), good_k(draws))
    for first in range(0, rows.size, _BLOCK):
        here, block = rows[first : first + _BLOCK], terms[first : first + _BLOCK].copy()
        within = log_sum_exp(block) - math.log(draws)
        weights, k = smoothed_weights(-block)
        if likelihood.integrates_path:
            k[_EVEN * draws * np.exp(2 * weights).sum(axis=1) < 1] = -np.inf
        scores.pareto_k[here] = k
        scores.elpd[here] = within - block.var(axis=1) if waic else log_sum_exp(weights + block)
        scores.p[here] = within - scores.elpd[here]
    return scores


def refit_worst(
    scores: Scores, refitter: Refitter, particles: int | None, most: int | None, shown: bool
) -> None:
    """Refit without each unreliable date in turn, the worst first."""
    likelihood, rows = refitter.recipe.bind(), scores.unreliable()[:most]
    if rows.size and likelihood.samples_path and not likelihood.integrates_path:
        raise InputError('This model has no exact leave-one-out refits; use method="lfo".')
    count = _FILTERED_DRAWS if likelihood.uses_particles else _REFIT_DRAWS
    particles = particles or _MOST_PARTICLES // 4
    for row in progress(rows, "Refits", rows.size, shown and bool(rows.size)):
        values = likelihood.data.values
        values[row] = np.nan
        draws = Posterior.of(refitter(likelihood.data.with_values(values)), count).draws
        terms = np.array(
            [likelihood.left_out(params, particles, refitter.rng)[row] for params in draws]
        )
        scores.record_refit(row, float(log_sum_exp(terms)) - math.log(len(draws)))
