"""Predictions from the grid's forward pass over a log-normal variance."""

import numpy as np

from svzoo.core.error_laws import Errors
from svzoo.core.predictions import Forward, Plan
from svzoo.engines.log_normal import process as log_normal
from svzoo.engines.log_normal.kernels.grid_filter import Solution
from svzoo.engines.log_normal.kernels.grid_passes import Windows
from svzoo.engines.log_normal.kernels.log_variance import Law


def later_part(solution: Solution, start: int) -> Solution:
    """Drop the forward pass before ``start``."""
    first, starts, mass = solution.windows
    windows = Windows(first[start:], starts[start:] - starts[start], mass[starts[start] :])
    return solution._replace(windows=windows, log_densities=solution.log_densities[start:])


def forward(
    returns: np.ndarray, law: Law, solution: Solution, plan: Plan, rng: np.random.Generator
) -> Forward:
    """Read the predictions of the dates from the plan's start on."""
    returns, solution = returns[plan.start :], later_part(solution, plan.start)
    filtered = log_normal.filtered(returns, law, solution, np.array(plan.quantiles), 0, rng)
    (first, starts, mass), grid = solution.windows, solution.grid
    starts, mass = starts[: returns.size + 1], mass[: starts[returns.size]]
    cell = np.arange(mass.size) + np.repeat(first[: returns.size] - starts[:-1], np.diff(starts))
    deviation = grid.step * np.arange(cell.min(), cell.max() + 1)
    cell -= cell.min()

    # Given this period's log variance, each later one is normal.
    decay = law.phi ** np.arange(plan.horizon)
    spread = law.sigma**2 * (np.cumsum(decay**2) - decay**2)
    expected = np.exp(law.mean + np.outer(deviation, decay) + spread / 2).sum(axis=1)

    running = np.append(0.0, np.cumsum(mass))
    edges, shares = running[starts], rng.random((returns.size, plan.draws))
    wanted = edges[:-1, None] + np.sort(shares) * np.diff(edges)[:, None]
    chosen = np.searchsorted(running[1:-1], wanted, side="right")
    variance = np.exp(law.mean + deviation)[cell[chosen]]
    return Forward(
        solution.log_densities,
        np.where(np.isnan(returns), np.nan, solution.log_densities),
        filtered.pit,
        np.add.reduceat(mass * expected[cell], starts[:-1]),
        Errors(True, 1, float(law.df)).draw_values(variance, rng),
        filtered.mean,
        filtered.quantiles,
    )


def next_states(
    returns: np.ndarray, law: Law, solution: Solution, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw the log variance of the period after the last."""
    last = later_part(solution, returns.size - 1)
    return log_normal.filtered(returns[-1:], law, last, np.empty(0), count, rng).states
