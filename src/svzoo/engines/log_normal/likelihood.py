"""The exact likelihood of returns with a log-normal variance, which a grid integrates out."""

import warnings
from collections.abc import Callable
from typing import Any, override

import numpy as np
import pymc as pm
import pytensor

from svzoo.core.likelihood import OBSERVED, Likelihood
from svzoo.core.parameter import Parameter
from svzoo.core.predictions import Ahead, Forward, OneStep, Plan
from svzoo.data.series import Observed, Returns
from svzoo.engines.log_normal import grid_forecasts
from svzoo.engines.log_normal import process as log_normal
from svzoo.engines.log_normal.kernels import grid_filter
from svzoo.engines.log_normal.kernels.log_variance import Law
from svzoo.engines.log_normal.op import log_normal_returns
from svzoo.errors import DataWarning, InputError, ReliabilityWarning
from svzoo.mcmc.independence import sampler_keywords
from svzoo.mcmc.shaped_proposal import fit_proposal
from svzoo.numerics.arrays import Params

# Below this efficiency of the fitted proposal, NUTS does the sampling.
_MIN_EFFICIENCY = 0.45
# Zeros count as rounded above the first share or from this run on, and as odd above the second.
_ROUNDED_SHARE, _LONG_RUN, _ODD_SHARE = 0.02, 5, 0.1


class GridLikelihood(Likelihood):
    """Scores returns exactly under the `Law` that ``law`` makes of the parameters.

    ``law`` also takes arrays with draws on the first axis, for `log_normal.simulate`.
    """

    name = "exact"

    def __init__(
        self,
        data: Observed,
        parameters: tuple[Parameter, ...],
        law: Callable[[Params], Law],
    ) -> None:
        if not isinstance(data, Returns):
            raise InputError(
                "The exact log-normal likelihood holds the variance constant within a period, "
                "which returns cannot tell but realized variance can. Fit realized variance with "
                'likelihood="quasi", or fit the returns.'
            )
        super().__init__(data, parameters)
        self.law, self.returns = law, _without_many_zeros(data.values)

    @property
    @override
    def path_dims(self) -> dict[str, tuple[str, ...]]:
        return super().path_dims | {"final_state": ()}

    @override
    def observe(self, params: Params) -> None:
        _warn_of_zeros(self.data.values)
        model = pm.modelcontext(None)
        dist = log_normal_returns(self.law(params), model.dim_lengths["time"])
        # A shared variable keeps the values out of the compiled code, and NaN from being imputed.
        observed = pytensor.shared(self.returns, name="returns")
        model.register_rv(dist, OBSERVED, observed=observed, dims=("time",))

    @override
    def evaluate(self, params: Params, particles: int = 0, rng: Any = None) -> float:
        return self._solve(params).loglik

    @override
    def describe_draw(
        self, params: Params, latent: dict[str, np.ndarray], rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        solution = self._solve(params, uniforms=rng.random(self.returns.size + 2))
        return {
            "integrated_variance": np.exp(solution.path[:-1]),
            "log_likelihood": solution.leave_one_out,
            "final_state": solution.path[-1],
        }

    def one_step_log_densities(self, params: Params) -> np.ndarray:
        """Return log p(y_t | earlier returns), 0 where y_t is missing."""
        return self._solve(params, min_depth=grid_filter.DEPTHS[1]).log_densities

    @override
    def one_step(self, params: Params, plan: Plan, rng: np.random.Generator) -> OneStep:
        terms = self.one_step_log_densities(params)[plan.start :]
        return OneStep(terms, np.where(self.scored[plan.start :], terms, np.nan))

    @override
    def forward(self, params: Params, plan: Plan, rng: np.random.Generator) -> Forward:
        # Whether zeros are many depends on the later dates too.
        returns = self.data.values if plan.blind else self.returns
        # Just after a large return the filter lies further out than the smoother ever does.
        solution = self._solve(params, min_depth=grid_filter.DEPTHS[2], returns=returns)
        return grid_forecasts.forward(returns, self.law(params), solution, plan, rng)

    @override
    def simulate_ahead(
        self, draw: Params, seen: int, horizon: int, paths: int, rng: np.random.Generator
    ) -> Ahead:
        law, log_weight = self.law(draw), 0.0
        if "final_state" in draw and seen == self.returns.size:
            states = np.full(paths, draw["final_state"])
        else:
            solution = self._solve(draw, min_depth=grid_filter.DEPTHS[1])
            states = grid_forecasts.next_states(self.returns, law, solution, paths, rng)
            log_weight = solution.log_densities[seen:].sum()
        returns, variance, _ = log_normal.simulate(law, horizon, rng, state=states)
        return Ahead(log_weight, {"integrated_variance": variance, "returns": returns[..., 0]})

    @override
    def sample_defaults(self) -> dict[str, Any]:
        return sampler_keywords(_MIN_EFFICIENCY, tune=50, fit=fit_proposal)

    def _solve(
        self,
        params: Params,
        uniforms: np.ndarray | None = None,
        min_depth: float = 0.0,
        returns: Any = None,
    ) -> grid_filter.Solution:
        law = self.law(params)
        uniforms = np.empty(0) if uniforms is None else uniforms
        returns = self.returns if returns is None else returns
        solution = grid_filter.solve(returns, np.array(law, float), uniforms, min_depth)
        if solution.loglik == -np.inf and min_depth:
            # Near a unit root, only a shallow grid has room for the stationary law.
            return self._solve(params, returns=returns)
        if solution.loglik == -np.inf:
            raise InputError(
                "The grid cannot serve these values: the log variance has mean "
                f"{law.mean:g}, persistence {law.phi:.10g}, innovations of sd {law.sigma:g} and "
                f"leverage {law.rho:.6g}. Move the persistence and the leverage away from ±1, "
                "and check that the level suits the units of the returns."
            )
        if solution.edge_mass >= grid_filter.TOLERANCE:
            warnings.warn(
                "The returns are so unlikely at these parameter values that the grid does not "
                "reach the variances they need; the log-likelihood is a lower bound. Check the "
                "units, and look for a return that is a data error.",
                ReliabilityWarning,
                stacklevel=4,
            )
        return solution


def _count_zeros(y: np.ndarray) -> tuple[float, int]:
    """Return the share of exact zeros among the observed returns, and their longest run."""
    seen = y[~np.isnan(y)]
    ends = np.concatenate([[-1], np.flatnonzero(seen), [seen.size]])
    return float(np.mean(seen == 0)), int(np.diff(ends).max()) - 1


def _without_many_zeros(y: np.ndarray) -> np.ndarray:
    """Read zeros, if there are many, as returns that were rounded away.

    The density at zero has no bound as the variance falls, so with many zeros the posterior is
    improper. They get the root mean square of a return within half the smallest recorded one.
    """
    share, run = _count_zeros(y)
    if share == 1 or (share <= _ROUNDED_SHARE and run < _LONG_RUN):
        return y
    return np.where(y == 0, np.nanmin(np.abs(y[y != 0])) / np.sqrt(12), y)


def _warn_of_zeros(y: np.ndarray) -> None:
    share, run = _count_zeros(y)
    if share > _ODD_SHARE or run >= _LONG_RUN:
        warnings.warn(
            f"{share:.0%} of the returns are exactly zero, up to {run} in a row. They are read as "
            "moves too small to record, so the fitted variance collapses on those dates. If they "
            "are days without trading, set them to NaN.",
            DataWarning,
            stacklevel=5,
        )
