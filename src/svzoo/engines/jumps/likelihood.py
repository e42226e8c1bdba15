"""The exact likelihood of a jump-driven OU variance, with the jumps as latent variables.

Given the integrated variance v of a period, a return is normal. A realized variance of M
returns is taken as v χ²(M) / M, which is exact if the variance is flat within the period.
"""

import math
from typing import override

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from svzoo.arguments import check_choice, check_count
from svzoo.core.error_laws import Errors
from svzoo.core.likelihood import OBSERVED, Likelihood
from svzoo.core.parameter import Parameter
from svzoo.core.predictions import Ahead, Forward, OneStep, Plan
from svzoo.core.priors import Priors
from svzoo.data.messages import label
from svzoo.data.series import Observed, Returns
from svzoo.engines.jumps.filter import JumpFilter
from svzoo.engines.jumps.kernels.path import Series
from svzoo.engines.jumps.levy_laws import LevyLaw
from svzoo.engines.jumps.path_rv import JumpProblem, jump_path
from svzoo.engines.jumps.process import return_mean
from svzoo.engines.jumps.sampler import PARAMETRIZATIONS
from svzoo.engines.jumps.smooth_filter import smooth_log_terms
from svzoo.engines.jumps.step import JumpStep
from svzoo.errors import InputError
from svzoo.numerics.arrays import Params

PATH = "path"


class JumpLikelihood(Likelihood):
    """A series under superposed jump-driven OU factors of one law."""

    name = "exact"
    samples_path = integrates_path = uses_particles = True
    latent_names = (PATH,)

    def __init__(
        self,
        data: Observed,
        parameters: tuple[Parameter, ...],
        law: LevyLaw,
        factors: int,
        parametrization: str = "interweaved",
        sweeps: int | None = None,
    ) -> None:
        super().__init__(data, parameters)
        check_choice("parametrization", parametrization, PARAMETRIZATIONS)
        sweeps = None if sweeps is None else check_count("sweeps", sweeps)
        self.is_returns = isinstance(data, Returns)
        if not self.is_returns:
            _check_realized_variance(data, parameters)
        level, present = data.variance_level, self.scored
        observed = np.where(present, data.values, 0.0)
        target = observed / math.sqrt(level) if self.is_returns else np.sqrt(observed / level)
        series = Series(target, present.astype(float), float(data.m))
        self.factors = factors
        self.problem = JumpProblem(
            law, factors, level, series, parametrization, sweeps, JumpStep, data.values[present]
        )
        #: What turns the kernels' terms into log densities in the user's units.
        self.constants = present * self._constants(np.where(present, observed, 1.0))

    @property
    @override
    def path_dims(self) -> dict[str, tuple[str, ...]]:
        by_factor = ["jump_size", *["factor_variance"] * (self.factors > 1)]
        own = dict.fromkeys(by_factor, ("time", "factor")) | {"final_variance": ("factor",)}
        return super().path_dims | own

    @override
    def observe(self, params: Params) -> None:
        model, problem = pm.modelcontext(None), self.problem
        valid = pt.all([p.admits(params[p.name]).all() for p in self.parameters])
        values = pt.switch(valid, problem.values(params).flat(), np.nan)
        model.add_coord("path_entry", length=problem.path_size)
        path = problem.split(
            model.register_rv(jump_path(problem, values), PATH, dims=("path_entry",))
        )
        variance = pm.Deterministic("integrated_variance", path.factor_variance.sum(1), dims="time")
        mean = return_mean(params, variance, path.jump_size, path.floor)
        observed, dims = self.data.values[self.scored], "time"
        if not self.scored.all():
            mean, variance, dims = mean[self.scored], variance[self.scored], "observed_time"
            model.add_coord(dims, self.data.coordinate[self.scored])
        if self.is_returns:
            y = pm.Normal(OBSERVED, mean, pt.sqrt(variance), observed=observed, dims=dims)
        else:
            half = self.data.m / 2
            y = pm.Gamma(OBSERVED, half, half / variance, observed=observed, dims=dims)
        JumpStep.claim(*model.free_RVs, y)

    @override
    def starting_values(self, priors: Priors) -> Params:
        level, factors = self.problem.level, self.problem.factors
        return {
            "xi": level,
            "omega2": level**2 / (2 + self.problem.law.least_ratio),
            "lam": np.geomspace(0.02, 0.5, factors),
        }

    @override
    def describe_draw(
        self, params: Params, latent: dict[str, np.ndarray], rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        problem, series = self.problem, self.problem.series
        path = problem.split(latent[PATH])
        variance = path.factor_variance.sum(axis=1)
        mean = return_mean(params, variance, path.jump_size, path.floor)
        squares = (series.target * math.sqrt(problem.level) - mean) ** 2
        terms = -0.5 * series.power * (np.log(variance / problem.level) + squares / variance)
        by_factor = {"factor_variance": path.factor_variance} if problem.factors > 1 else {}
        return {
            "log_likelihood": terms + self.constants,
            "integrated_variance": variance,
            "jump_size": path.jump_size,
            "final_variance": path.final_variance,
            **by_factor,
        }

    @override
    def evaluate(self, params: Params, particles: int, rng: np.random.Generator) -> float:
        return float(self.one_step(params, Plan(0, particles), rng).log_likelihood.sum())

    @override
    def evaluate_smoothly(self, params: Params, particles: int, seed: int) -> float:
        process = self._filter(params, np.random.default_rng(seed)).process
        terms = smooth_log_terms(process, self.problem.series, particles, seed)
        return float((terms + self.constants).sum())

    @override
    def left_out(self, params: Params, particles: int, rng: np.random.Generator) -> np.ndarray:
        return self._filter(params, rng).left_out(particles)

    @override
    def one_step(self, params: Params, plan: Plan, rng: np.random.Generator) -> OneStep:
        return self._filter(params, rng, plan.blind).one_step(plan)

    @override
    def forward(self, params: Params, plan: Plan, rng: np.random.Generator) -> Forward:
        return self._filter(params, rng, plan.blind).forward(plan)

    @override
    def simulate_ahead(
        self, draw: Params, seen: int, horizon: int, paths: int, rng: np.random.Generator
    ) -> Ahead:
        return self._filter(draw, rng).ahead(seen, horizon, paths)

    def _filter(self, params: Params, rng: np.random.Generator, blind: bool = False) -> JumpFilter:
        errors = Errors(self.is_returns, self.data.m)
        return JumpFilter(self.problem, self.constants, errors, params, rng, blind)

    def _constants(self, observed: np.ndarray) -> np.ndarray:
        if self.is_returns:
            return np.full(observed.size, -0.5 * math.log(2 * math.pi * self.problem.level))
        half = self.data.m / 2
        scaled = half * observed / self.problem.level
        return half * np.log(scaled) - np.log(observed) - special.gammaln(half)


def _check_realized_variance(data: Observed, parameters: tuple[Parameter, ...]) -> None:
    if {parameter.name for parameter in parameters} & {"mu", "rho"}:
        raise InputError(
            "Realized variances say nothing about drift or leverage, which act on signed "
            "returns. Fit returns, or use drift=False and leverage=False."
        )
    if (zeros := np.flatnonzero(data.values == 0)).size:
        raise InputError(
            f"The realized variance at {label(data.index, zeros[0])} is exactly 0, which the exact "
            f"likelihood rules out ({zeros.size} in all). Mark inactive days as NaN."
        )
