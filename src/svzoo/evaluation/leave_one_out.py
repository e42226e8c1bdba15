"""Leave-one-out and WAIC terms of each date (Vehtari, Gelman and Gabry 2017)."""

import math

import numpy as np
import xarray as xr

from svzoo.errors import InputError
from svzoo.evaluation.importance import Scores, good_k, log_sum_exp, smoothed_weights
from svzoo.evaluation.posterior import Posterior, Refitter
from svzoo.inference.progress import progress
from svzoo.likelihoods.base import OBSERVED, Likelihood

_BLOCK = 256
# Integrating a sampled path out takes a particle filter for each draw and date.
_INTEGRATED_DRAWS, _INTEGRATED_DATES = 100, 25
_REFIT_DRAWS = 1000


def from_pointwise_terms(fit: xr.DataTree, bound: Likelihood, waic: bool) -> Scores:
    """Score each date from the fit's own pointwise log-likelihood."""
    if "log_likelihood" not in fit.children:
        raise InputError(
            "This fit has no pointwise log-likelihood, as it was sampled with paths=False. "
            'Sample it again with paths=True, or use method="lfo".'
        )
    terms = fit["log_likelihood"][OBSERVED].transpose("chain", "draw", "time").to_numpy()
    terms, rows = terms.reshape(-1, terms.shape[-1]), np.flatnonzero(bound.scored)
    scores = Scores.empty(len(bound.data), good_k(len(terms)))
    for first in range(0, rows.size, _BLOCK):
        here, block = rows[first : first + _BLOCK], terms[:, first : first + _BLOCK].T.copy()
        within = log_sum_exp(block) - math.log(len(terms))
        weights, scores.pareto_k[here] = smoothed_weights(-block)
        scores.elpd[here] = within - block.var(axis=1) if waic else log_sum_exp(weights + block)
        scores.p[here] = within - scores.elpd[here]
    return scores


def integrate_worst(
    scores: Scores, fit: xr.DataTree, rng: np.random.Generator, shown: bool
) -> None:
    """Score again, with the path integrated out, the dates that pin a sampled path down."""
    rows = np.sort(scores.unreliable()[:_INTEGRATED_DATES])
    posterior = Posterior.of(fit, _INTEGRATED_DRAWS)
    bound = posterior.bind()
    if not rows.size or not bound.integrates_path:
        return
    draws = progress(posterior.draws, "Outliers", len(posterior.draws), shown)
    terms = np.array([bound.left_out(params, rows, rng) for params in draws]).T
    weights, scores.pareto_k[rows] = smoothed_weights(-terms)
    scores.replace(rows, log_sum_exp(weights + terms))


def refit_worst(scores: Scores, refitter: Refitter, most: int | None, shown: bool) -> None:
    """Refit without each unreliable date in turn, the worst first."""
    bound, rows = refitter.recipe.bind(), scores.unreliable()[:most]
    if rows.size and bound.latent_names and not bound.integrates_path:
        raise InputError('This model has no exact leave-one-out refits; use method="lfo".')
    count = _INTEGRATED_DRAWS if bound.latent_names else _REFIT_DRAWS
    for row in progress(rows, "Refits", rows.size, shown and bool(rows.size)):
        values = bound.data.values
        values[row] = np.nan
        draws = Posterior.of(refitter(bound.data.with_values(values)), count).draws
        terms = np.array([bound.left_out(params, row[None], refitter.rng) for params in draws])
        scores.replace(row[None], log_sum_exp(terms.T) - math.log(len(draws)))
        scores.refitted[row] = True
