"""The particle filter of a jump model at one set of values, in the user's units."""

import math
from functools import cache

import numpy as np
from scipy import special

from svzoo.core.error_laws import Errors
from svzoo.core.predictions import Ahead, Forward, OneStep, Plan
from svzoo.engines.jumps.kernels import trace as jump_trace
from svzoo.engines.jumps.kernels.filter import Swarm, new_swarm, run_filter
from svzoo.engines.jumps.kernels.left_out import leave_each_out, new_filters
from svzoo.engines.jumps.kernels.path import Process, Series, Values
from svzoo.engines.jumps.kernels.trace import ErrorTable
from svzoo.engines.jumps.path_rv import JumpProblem
from svzoo.engines.jumps.process import law_shape
from svzoo.errors import InputError
from svzoo.numerics import lanes
from svzoo.numerics.arrays import Params
from svzoo.numerics.uniforms import new_stream

# Particles that take in new observations for a forecast.
_UPDATING = 512
# Periods after a left-out date tell of it for about 1 / √(λ M); it is predicted from 8 times that.
_HINDSIGHT, _LEAST_HINDSIGHT, _MOST_HINDSIGHT = 8.0, 6, 80


class JumpFilter:
    """Runs the kernels; ``constants`` turn their terms into log densities."""

    def __init__(
        self,
        problem: JumpProblem,
        constants: np.ndarray,
        errors: Errors,
        params: Params,
        rng: np.random.Generator,
        blind: bool = False,
    ) -> None:
        self.problem, self.constants, self.errors = problem, constants, errors
        self.params, self.rng, self.stream = params, rng, new_stream(rng)
        self.shape = law_shape(problem.law, params)
        self.process = Process(
            Values.of(problem.values(params).flat()), problem.law.table(self.shape)
        )
        self.means = self.process.values.mean
        _check_jump_rate(params, self.process.table.mass)
        self.floors = self.means * self.process.table.floor
        #: The periods by which a jump can precede the surprise that it explains.
        self.lookahead = 0 if blind else 6 // errors.m

    def stationary(self, particles: int) -> Swarm:
        """Draw at least this many states from the stationary law."""
        law, values = self.problem.law, self.process.values
        size = lanes.WIDTH * math.ceil(particles / lanes.WIDTH)
        factors = zip(values.mean, values.scale, strict=True)
        spot = [s * law.stationary(mean / s, self.shape, size, self.rng) for mean, s in factors]
        return new_swarm(np.array(spot) - self.floors[:, None])

    def run(self, swarm: Swarm, start: int, stop: int) -> np.ndarray:
        """Move a swarm through these periods, and return their log densities."""
        terms, series = np.empty(stop - start), self.problem.series
        run_filter(self.process, series, swarm, self.lookahead, self.stream, terms, int(start))
        return terms + self.constants[start:stop] * series.presence[start:stop]

    def one_step(self, plan: Plan) -> OneStep:
        """Score the dates from the plan's start on."""
        terms = self.run(self._opened(plan), plan.start, self.problem.periods)
        return OneStep(terms, self._where_present(terms))

    def forward(self, plan: Plan) -> Forward:
        """Predict the dates from the plan's start on."""
        problem, swarm, level = self.problem, self._opened(plan), self.problem.level
        order = np.argsort(plan.quantiles)
        probabilities = np.array(plan.quantiles, dtype=float)[order]
        trace = jump_trace.new_trace(swarm, problem.periods - plan.start, plan.draws, probabilities)
        jump_trace.trace_filter(
            self.process,
            problem.series,
            self._blank(),
            swarm,
            self._empty(plan.draws),
            self.lookahead,
            self.stream,
            _error_table(self.errors),
            trace,
        )
        terms = trace.terms + self.constants[plan.start :]
        means, variances = trace.draws.transpose(1, 0, 2)
        return Forward(
            terms,
            self._where_present(terms),
            self._where_present(trace.pit),
            self._expected_variation(trace.levels, plan.horizon),
            math.sqrt(level) * means + self.errors.draw_values(level * variances, self.rng),
            level * trace.filtered,
            level * trace.quantiles.T[np.argsort(order)],
        )

    def ahead(self, seen: int, horizon: int, paths: int) -> Ahead:
        """Simulate on from the draw's final state if it has one, or else from a filtered one."""
        level, periods = self.problem.level, self.problem.periods
        if "final_variance" in self.params:
            levels = np.maximum(self.params["final_variance"] / level - self.floors, 0.0)
            swarm = new_swarm(np.repeat(levels[:, None], _UPDATING, axis=1))
        else:
            swarm = self._opened(Plan(seen, _UPDATING))
        log_weight = self.run(swarm, seen, periods).sum()
        chosen, out = self._empty(paths), np.empty((horizon, 2, paths))
        jump_trace.pick(swarm, chosen, self.stream)
        jump_trace.simulate(self.process, self._blank(), chosen, self.stream, out)
        variance = level * out[:, jump_trace.VARIANCE].T
        drawn = self.errors.draw(variance, self.rng)
        drawn["returns"] += math.sqrt(level) * out[:, jump_trace.MEAN].T
        return Ahead(log_weight, drawn | {"integrated_variance": variance})

    def left_out(self, particles: int) -> np.ndarray:
        """Score each date given all the others."""
        swarm, terms = self.stationary(particles), np.empty(self.problem.periods)
        later = _HINDSIGHT / math.sqrt(self.params["lam"][0] * self.errors.m)
        lag = 1 + int(np.clip(later, _LEAST_HINDSIGHT, _MOST_HINDSIGHT))
        filters, series = new_filters(swarm, lag), self.problem.series
        leave_each_out(self.process, series, swarm, self.lookahead, self.stream, filters, terms)
        return terms + self.constants

    def _opened(self, plan: Plan) -> Swarm:
        """Return the swarm as the plan's first date opens."""
        swarm = self.stationary(plan.particles)
        self.run(swarm, 0, plan.start)
        return swarm

    def _expected_variation(self, levels: np.ndarray, horizon: int) -> np.ndarray:
        params, lam = self.params, self.params["lam"]
        excess = (levels + self.floors - self.means) @ (-np.expm1(-lam * horizon) / lam)
        price_jumps = 2 * params["omega2"] * np.sum(params.get("rho", 0.0) ** 2 * lam * params["w"])
        return self.problem.level * excess + horizon * (params["xi"] + price_jumps)

    def _where_present(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.problem.series.presence[-values.size :], values, np.nan)

    def _blank(self) -> Series:
        return self.problem.series._replace(target=np.zeros(1), presence=np.zeros(1))

    def _empty(self, size: int) -> Swarm:
        return new_swarm(np.zeros((self.problem.factors, size)))


@cache
def _error_table(errors: Errors) -> ErrorTable:
    if errors.is_returns:
        points = np.linspace(-38.0, 9.0, 2**14)
        values = special.ndtr(points)
    else:
        points = np.linspace(0.0, math.sqrt(errors.ratio_quantile(np.array(1 - 1e-15))), 2**14)
        values = special.chdtr(errors.m, errors.m * points**2)
    return ErrorTable(points[0], points[1] - points[0], values)


def _check_jump_rate(params: Params, mass: float) -> None:
    rate = params["lam"] @ params["w"] * params["xi"] ** 2 / params["omega2"] * mass
    if rate > 1000:
        raise InputError(
            f"These values imply {rate:.1e} jumps a period, too many to filter. Raise omega2 or "
            "lower lam, and check that xi and omega2 are in the series' own units."
        )
