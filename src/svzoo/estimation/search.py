"""The search for the highest peak of a quasi-likelihood, from several starts."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from svzoo.engines.kalman.likelihood import QuasiLikelihood
from svzoo.engines.kalman.surface import Surface
from svzoo.errors import InputError
from svzoo.estimation.estimate import plain
from svzoo.numerics.arrays import Params
from svzoo.numerics.modes import climb

# Log-likelihoods closer than this are a tie.
TIE = 1e-4
# The slope below which a coordinate has settled, for a thousand observations.
_SETTLED = 0.02
_RESTARTS = 3
# Past this logit, a value rounds to its upper bound, which the model does not admit.
_LAST_LOGIT = 35.0
# Searches this close in every coordinate are on the same peak.
_SAME_PEAK = 0.2


class Optimum(NamedTuple):
    """The best point that a search found."""

    surface: Surface
    point: np.ndarray
    value: float
    converged: bool

    @property
    def params(self) -> Params:
        """All parameters at the point, in the model's own order."""
        values = self.surface.chart.to_params(self.point)
        return plain({p.name: values[p.name] for p in self.surface.likelihood.parameters})


def maximize(
    likelihood: QuasiLikelihood, fixed: Params, solved: dict[Hashable, Optimum] | None = None
) -> Optimum:
    """Search from the likelihood's own starts, and from the optima of the models nested in it."""
    solved = {} if solved is None else solved
    if likelihood.identity in solved:
        return solved[likelihood.identity]
    starts = likelihood.starts()
    surface = Surface(likelihood, likelihood.chart(fixed, starts[0]), starts[0])
    inherited = []
    for smaller, embed in likelihood.nested() if surface.chart.free else []:
        sizes = {p.name: p.size or 1 for p in smaller.parameters}
        shared = {name: v for name, v in fixed.items() if sizes.get(name) == np.size(v)}
        inherited.append(embed(maximize(smaller, shared, solved).params))
        starts = starts + likelihood.near(inherited[-1])
    ends: list[Optimum] = []
    with np.errstate(all="ignore"):
        for start in inherited + starts:
            ends.append(_climb(surface, surface.chart.to_point(start), ends))
    # Among equals, keep a nested optimum: its idle parameters sit exactly on their boundary.
    top = max(end.value for end in ends)
    if not np.isfinite(top):
        raise InputError(
            "The quasi-likelihood is not finite at any starting point. Check the fixed values, "
            "and rescale the series if its values are extremely large or small."
        )
    floor = max([top - TIE / 100] + [end.value for end in ends[: len(inherited)]])
    best = next(end for end in ends if end.value >= floor)
    for _ in range(_RESTARTS):  # on a curved ridge, L-BFGS can stall on stale curvature
        if not best.converged:
            with np.errstate(all="ignore"):
                best = _climb(surface, best.point, [])
    solved[likelihood.identity] = best
    return best


def _climb(surface: Surface, start: np.ndarray, known: list[Optimum]) -> Optimum:
    """Run L-BFGS-B, but give up once it is plainly heading for a ``known`` optimum."""
    # A nested optimum may lie beyond this chart's box, and moving it in would lower the score.
    lower, upper = surface.chart.bounds.T
    lower = np.where(lower == 0, lower, np.minimum(lower, start))
    upper = np.maximum(upper, np.minimum(start, _LAST_LOGIT))
    point = np.clip(start, lower, upper)
    origin = surface.values(point[:, None])[0]
    if not len(point) or not np.isfinite(origin):
        return Optimum(surface, point, origin, converged=not len(point))
    size = len(surface.likelihood.series)

    def is_known(point: np.ndarray, value: float) -> bool:
        near = (end for end in known if np.abs(point - end.point).max() < _SAME_PEAK)
        return any(end.converged and value < end.value - TIE for end in near)

    options: dict[str, Any] = {"ftol": 1e-14, "gtol": 1e-4 / size, "maxiter": 500, "maxcor": 20}
    bounds, target = np.column_stack([lower, upper]), surface.value_and_gradient
    point, _, slope = climb(target, point, bounds, scale=size, stop=is_known, **options)
    converged = bool(np.abs(slope).max() < _SETTLED * np.sqrt(max(size / 1000, 1)))
    return Optimum(surface, point, float(surface.values(point[:, None])[0]), converged)
