"""Exact sampling from a cheap approximation and a costly unbiased estimate of a likelihood.

The target is prior(θ) L(θ), with L replaced by an unbiased estimate L̂(θ, seed), which leaves the
law of θ exact (Andrieu and Roberts 2009). Each draw takes two stages (Christen and Fox 2005):

1. Several Metropolis steps on prior × L̃, the approximation, lead from θ to θ'. A coin makes each
   an independence step or a random-walk step, so that their sequence is reversible.
2. θ' and a new seed are accepted with probability min(1, (L̂' / L̃') / (L̂ / L̃)).
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar, override

import numpy as np
import pymc as pm

from svzoo.mcmc.compiled import Compiled
from svzoo.mcmc.latent_step import Point
from svzoo.mcmc.mixture_proposal import Effort, covering, fit_mixture
from svzoo.mcmc.pymc_internals import (
    BlockedStep,
    DictToArrayBijection,
    RaveledVars,
    join_nonshared_inputs,
    make_initial_point_fn,
)
from svzoo.numerics.arrays import Params, Tensor

# An evaluation costs a millisecond, so the proposal gets about a fifth of a quasi-posterior's.
_EFFORT = Effort(1, 0.7, rounds=(6, 8), draws_per_dimension=100, scouts=0, peak_share=0.12)
# If the chains do not converge, the proposal learns from them: at most this often, and giving
# what they visited this share of its mass.
_MOST_REFITS, _VISITED_SHARE = 2, 0.7
# The first stage takes enough steps to amount to this many independent ones, within limits.
_WORTH, _STEPS = 2.0, (4, 12)
_WALK_SHARE = 0.3
# Particles are set for at most this variance of log L̂, at which the second stage accepts over 80%.
_NOISE, _PILOT_RUNS, _PILOT_PARTICLES, _PARTICLES = 0.1, 24, 64, (16, 1024)


class CorrectedMetropolis(BlockedStep):
    """Updates all of a model's variables; ``approximate`` and ``estimate`` take its ``values``.

    ``estimate`` also takes a number of particles and a seed, which each draw's statistics record.
    The last draw's hold all the positions that the chain visited, for `resume`.
    """

    name = "corrected"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "acceptance_rate": (float, []),
        "correction_rate": (float, []),
        "filter_seed": (np.int64, []),
        "filter_particles": (np.int64, []),
        "diverging": (bool, []),
        "ending": (object, []),
    }

    def __init__(
        self,
        vars: Any = None,
        *,
        values: Tensor,
        approximate: Callable[[np.ndarray], float],
        estimate: Callable[[np.ndarray, int, int], float],
        guesses: list[Params],
        model: Any = None,
        **kwargs: Any,
    ) -> None:
        model = pm.modelcontext(model)
        self.vars, self.approximate, self.estimate = model.value_vars, approximate, estimate
        initial = model.initial_point(random_seed=0)
        graphs = [
            model.logp([*model.free_RVs, *model.potentials]),
            *model.replace_rvs_by_values([values]),
        ]
        outputs, joined = join_nonshared_inputs(initial, graphs, self.vars)
        self._prior = Compiled([joined], outputs)
        starts = [self._ravel(initial | _transformed(model, guess)).data for guess in guesses]
        # A user's prior may rule the guesses out.
        allowed = [start for start in starts if self._density(start) > -np.inf]
        self._starts = np.array(allowed or [self._ravel(initial).data])
        self.adapt()

    def adapt(self) -> None:
        """Fit the proposal, and choose the particles, for the present data."""
        # The fit is part of the sampler's design, so it is the same whatever the user's seed.
        rng = np.random.default_rng(0)
        self.proposal, self.efficiency = fit_mixture(self._density, self._starts, rng, _EFFORT)
        self._steps = int(np.clip(math.ceil(_WORTH / (self.efficiency + 1e-9)), *_STEPS))
        points = self.proposal.draw(50, rng)
        best = self._prior.function(max(points, key=self._density))[1]
        noise = np.var([self.estimate(best, _PILOT_PARTICLES, seed) for seed in range(_PILOT_RUNS)])
        wanted = _PILOT_PARTICLES * np.nan_to_num(noise, nan=np.inf) / _NOISE
        self.particles = int(np.clip(wanted, *_PARTICLES))
        self._refits = 0
        self.setup_chain(rng, 0, 0)

    def resume(self, endings: list[np.ndarray], growth: float) -> float:
        """Prepare to sample afresh, from a proposal that covers where the chains lingered."""
        if self._refits == _MOST_REFITS:
            return 1.0
        self._refits, points = self._refits + 1, np.concatenate(endings)
        weights = np.full(len(points), 1 / len(points))
        visited = covering(points, weights, np.random.default_rng(0))
        self.proposal = self.proposal.mixed_with(visited, _VISITED_SHARE)
        return math.inf

    @override
    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self._scatter, self._at = tune > 0, np.empty(0)
        self._height, self._seed, self._log_correction = 0.0, 0, 0.0
        self._visited: list[np.ndarray] = []
        self._tune, self._last = tune, tune + draws

    @override
    def step(self, point: Point) -> tuple[Point, list[dict]]:
        here = self._ravel(point)
        if not np.array_equal(here.data, self._at):
            # A chain that may tune starts from a draw of its own, so that R-hat means something.
            starts = self.proposal.draw(8, self.rng) if self._scatter else [here.data]
            self._at, self._scatter = max(starts, key=self._density), False
            self._height = self._density(self._at)
            self._seed, self._log_correction = self._correction(self._at, self._height)
        position, height, accepted = self._wander()
        seed, log_correction = self._correction(position, height)
        rate = math.exp(min(np.nan_to_num(log_correction - self._log_correction, nan=-np.inf), 0.0))
        if self.rng.random() < rate:
            self._at, self._height = position, height
            self._seed, self._log_correction = seed, log_correction
        self._visited.append(self._at)
        ending = np.array(self._visited[self._tune :]) if len(self._visited) == self._last else None
        stats: dict[str, Any] = {"acceptance_rate": accepted, "correction_rate": rate}
        stats |= {"diverging": False, "ending": ending}
        stats |= {"filter_seed": self._seed, "filter_particles": self.particles}
        return DictToArrayBijection.rmap(RaveledVars(self._at, here.point_map_info), point), [stats]

    def _wander(self) -> tuple[np.ndarray, float, float]:
        """Run the first stage; return where it ends, the height there, and the share accepted."""
        rng, proposal, accepted = self.rng, self.proposal, 0
        position, height, candidates = self._at, self._height, proposal.draw(self._steps, rng)
        log_q, *log_qs = proposal.log_density(np.vstack([position, candidates]))
        for candidate, new_log_q in zip(candidates, log_qs, strict=True):
            walks = rng.random() < _WALK_SHARE
            new = position + proposal.symmetric_step(rng) if walks else candidate
            new_height = self._density(new)
            if new_height - height + (0.0 if walks else log_q - new_log_q) > -rng.exponential():
                position, height, accepted = new, new_height, accepted + 1
                log_q = proposal.log_density(new[None])[0] if walks else new_log_q
        return position, height, accepted / self._steps

    def _correction(self, position: np.ndarray, height: float) -> tuple[int, float]:
        """Draw a seed, and return it with log L̂ − log L̃."""
        seed, (log_prior, values) = int(self.rng.integers(2**62)), self._prior.function(position)
        return seed, self.estimate(values, self.particles, seed) - (height - float(log_prior))

    def _density(self, position: np.ndarray) -> float:
        log_prior, values = self._prior.function(position)
        return float(log_prior) + self.approximate(values) if log_prior > -np.inf else -np.inf

    def _ravel(self, point: Point) -> RaveledVars:
        return DictToArrayBijection.map({var.name: point[var.name] for var in self.vars})


def _transformed(model: pm.Model, guess: Params) -> Point:
    """Return the value variables that a guess sets, save any that it puts out of range."""
    free = {name: value for name, value in guess.items() if model[name] in model.free_RVs}
    point = make_initial_point_fn(model=model, overrides=free, return_transformed=True)(0)
    return {name: value for name, value in point.items() if np.isfinite(value).all()}
