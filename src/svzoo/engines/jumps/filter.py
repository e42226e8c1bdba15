"""The particle filter of a jump model at one set of values, in the user's units."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from svzoo.core.error_laws import Errors
from svzoo.core.observation import Observation
from svzoo.core.predictions import Ahead, Forward, OneStep, Plan
from svzoo.core.return_law import ReturnLaw
from svzoo.engines.jumps.kernels import trace as jump_trace
from svzoo.engines.jumps.kernels.filter import Evidence, Swarm, new_swarm, run_filter
from svzoo.engines.jumps.kernels.left_out import leave_each_out, new_filters
from svzoo.engines.jumps.kernels.path import Process, Series, Values
from svzoo.engines.jumps.kernels.trace import MEAN, VARIANCE, ErrorTable
from svzoo.engines.jumps.observer import ObservationValues
from svzoo.engines.jumps.path_rv import JumpProblem
from svzoo.engines.jumps.process import law_shape
from svzoo.engines.jumps.smooth_filter import smooth_log_terms
from svzoo.errors import InputError
from svzoo.numerics import lanes
from svzoo.numerics.arrays import Params
from svzoo.numerics.uniforms import new_stream

# Particles that take in new observations for a forecast.
_UPDATING = 512
# Periods after a left-out date tell of it for about 1 / √(λ M); it is predicted from 8 times that.
_HINDSIGHT, _LEAST_HINDSIGHT, _MOST_HINDSIGHT = 8.0, 6, 80
# A jump can precede the surprise that it explains by about this many squared returns.
_LOOKAHEAD = 6
_BLANK = Series(np.zeros(1), np.zeros(1), 1.0)


class JumpFilter:
    """Runs the kernels, and turns their terms into log densities."""

    def __init__(
        self,
        problem: JumpProblem,
        observation: Observation,
        params: Params,
        values: ObservationValues,
        rng: np.random.Generator,
        blind: bool = False,
    ) -> None:
        self.problem, self.observation, self.params, self.values = (
            problem,
            observation,
            params,
            values,
        )
        self.rng, self.stream = rng, new_stream(rng)
        self.shape = law_shape(problem.law, params)
        self.process = Process(
            Values.of(problem.values(params).flat()), problem.law.table(self.shape)
        )
        _check_jump_rate(self.process)
        self.floors = self.process.values.mean * self.process.table.floor
        self.has_returns = problem.readings.returns.size > 0
        self.series = guide = series = problem.readings.series(values)
        self.constants = series.presence * -0.5 * math.log(2 * math.pi * problem.level)
        self.realized_constants = np.zeros(problem.periods)
        if not self.has_returns:
            self.constants = self._realized_constants()
        elif series.realized_target.size:
            self.realized_constants = self._realized_constants()
            guide = Series(series.realized_target, series.realized_presence, series.realized_power)
        self.evidence = Evidence(series, values.law.compiled(), guide)
        self.lookahead = 0 if blind else int(_LOOKAHEAD // max(guide.power, 1))

    def stationary(self, particles: int) -> Swarm:
        """Draw at least this many states from the stationary law."""
        law, values = self.problem.law, self.process.values
        size = lanes.WIDTH * math.ceil(particles / lanes.WIDTH)
        factors = zip(values.mean, values.scale, strict=True)
        spot = [s * law.stationary(mean / s, self.shape, size, self.rng) for mean, s in factors]
        return new_swarm(np.array(spot) - self.floors[:, None])

    def run(self, swarm: Swarm, start: int, stop: int) -> OneStep:
        """Move a swarm through these periods, and score them."""
        terms, realized = np.empty((2, stop - start))
        arguments = self.process, self.evidence, swarm, self.lookahead, self.stream
        run_filter(*arguments, terms, realized, int(start))
        return self._scored(terms, realized, start)

    def one_step(self, plan: Plan) -> OneStep:
        """Score the dates from the plan's start on."""
        return self.run(self._opened(plan), plan.start, self.problem.periods)

    def smoothly(self, particles: int, seed: int) -> float:
        """Estimate the log-likelihood by a filter that is continuous in the parameters."""
        terms = smooth_log_terms(self.process, self.series, self.values.law, particles, seed)
        return float((terms + self.constants + self.realized_constants).sum())

    def forward(self, plan: Plan) -> Forward:
        """Predict the dates from the plan's start on."""
        problem, swarm, level = self.problem, self._opened(plan), self.problem.level
        order, later = np.argsort(plan.quantiles), slice(plan.start, None)
        probabilities = np.array(plan.quantiles, dtype=float)[order]
        trace = jump_trace.new_trace(swarm, problem.periods - plan.start, plan.draws, probabilities)
        table = _error_table(self.has_returns, self.series.power, self.values.law.df)
        scouts = self._empty(plan.draws)
        jump_trace.trace_filter(
            self.process,
            self.evidence,
            _BLANK,
            swarm,
            scouts,
            self.lookahead,
            self.stream,
            table,
            trace,
        )
        drawn = self._draw(trace.draws[:, MEAN], trace.draws[:, VARIANCE])
        if self.has_returns and problem.readings.design.size:
            regression = problem.readings.design[later] @ self.values.coefficients
            drawn["returns"] += math.sqrt(level) * regression[:, None]
        variance = self._expected_variance(trace.levels, plan.horizon)
        measured = math.exp(self.values.rv_bias) * variance
        return Forward(
            *self._scored(trace.terms, trace.realized_terms, plan.start),
            np.where(self.series.presence[later], trace.pit, np.nan),
            variance + plan.horizon * self._jump_variance(),
            drawn["returns" if self.has_returns else "realized_variance"],
            level * trace.filtered,
            level * trace.quantiles.T[np.argsort(order)],
            measured if self.series.realized_target.size else None,
        )

    def ahead(self, seen: int, horizon: int, paths: int) -> Ahead:
        """Simulate on from the draw's final state if it has one, or else from a filtered one."""
        level, periods = self.problem.level, self.problem.periods
        if "final_variance" in self.params:
            levels = np.maximum(self.params["final_variance"] / level - self.floors, 0.0)
            swarm = new_swarm(np.repeat(levels[:, None], _UPDATING, axis=1))
        else:
            swarm = self._opened(Plan(seen, _UPDATING))
        log_weight = self.run(swarm, seen, periods).log_likelihood.sum()
        chosen, out = self._empty(paths), np.empty((horizon, 2, paths))
        jump_trace.pick(swarm, chosen, self.stream)
        jump_trace.simulate(self.process, _BLANK, chosen, self.stream, out)
        mean, variance = out[:, MEAN].T, out[:, VARIANCE].T
        moments = {
            "integrated_variance": level * variance,
            "return_mean": math.sqrt(level) * mean,
            "return_variance": level * (variance + self.values.law.jump_variance),
        }
        return Ahead(log_weight, self._draw(mean, variance) | moments)

    def left_out(self, particles: int) -> np.ndarray:
        """Score each date given all the others."""
        swarm, terms = self.stationary(particles), np.empty(self.problem.periods)
        later = _HINDSIGHT / math.sqrt(self.params["lam"][0] * self.evidence.guide.power)
        filters = new_filters(swarm, 1 + int(np.clip(later, _LEAST_HINDSIGHT, _MOST_HINDSIGHT)))
        leave_each_out(
            self.process, self.evidence, swarm, self.lookahead, self.stream, filters, terms
        )
        return terms + self.constants + self.realized_constants

    def _opened(self, plan: Plan) -> Swarm:
        """Return the swarm as the plan's first date opens."""
        swarm = self.stationary(plan.particles)
        self.run(swarm, 0, plan.start)
        return swarm

    def _scored(self, terms: np.ndarray, realized: np.ndarray, start: int) -> OneStep:
        dates = slice(start, start + terms.size)
        terms = terms + self.constants[dates]
        own = np.where(self.series.presence[dates], terms, np.nan)
        return OneStep(terms + realized + self.realized_constants[dates], own)

    def _realized_constants(self) -> np.ndarray:
        half, realized = self.values.rv_df / 2, self.problem.readings.realized
        logs = half * (np.log(half * realized) - self.values.rv_bias) - special.gammaln(half)
        return np.nan_to_num(logs - np.log(realized * self.problem.level))

    def _draw(self, mean: np.ndarray, variance: np.ndarray) -> dict[str, np.ndarray]:
        """Draw the observed series, given the path's moments in the kernels' units."""
        level, (first, second) = self.problem.level, self.rng.spawn(2)
        if not self.has_returns and "rv_df" not in self.params:
            return Errors(False, int(self.values.rv_df)).draw(level * variance, first)
        drawn = {"returns": math.sqrt(level) * (mean + self.values.law.draw(variance, first))}
        if "rv_df" in self.params:
            measured = self.observation.draw_realized(self.params, level * variance, None, second)
            drawn["realized_variance"] = measured
        return drawn

    def _expected_variance(self, levels: np.ndarray, horizon: int) -> np.ndarray:
        values = self.process.values
        excess = (levels + self.floors - values.mean) @ (
            -np.expm1(-values.lam * horizon) / values.lam
        )
        return self.problem.level * excess + horizon * self.params["xi"]

    def _jump_variance(self) -> float:
        """Return what leverage and price jumps add to the variance of a period's return."""
        values = self.process.values
        leverage = 2 * np.sum(values.rho**2 * values.lam * values.mean * values.scale)
        return self.problem.level * (leverage + self.values.law.jump_variance)

    def _empty(self, size: int) -> Swarm:
        return new_swarm(np.zeros((self.problem.factors, size)))


@lru_cache(maxsize=8)
def _error_table(is_returns: bool, power: float, df: float) -> ErrorTable:
    if is_returns:
        points = (
            np.linspace(-38.0, 9.0, 2**14) if df == math.inf else np.linspace(-80.0, 80.0, 2**14)
        )
        values = ReturnLaw(df).error_cdf(points)
    else:
        points = np.linspace(0.0, math.sqrt(special.chdtri(power, 1e-15) / power), 2**14)
        values = special.chdtr(power, power * points**2)
    return ErrorTable(points[0], points[1] - points[0], values)


def _check_jump_rate(process: Process) -> None:
    values = process.values
    if (rate := values.lam @ (values.mean / values.scale) * process.table.mass) > 1000:
        raise InputError(
            f"These values imply {rate:.1e} jumps a period, too many to filter. Raise omega2 or "
            "lower lam, and check that xi and omega2 are in the series' own units."
        )
