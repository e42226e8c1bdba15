"""A prior cut to a parameter's range and order; an order rules out label switching.

The density is the prior's own on valid values and 0 elsewhere. It is not scaled back up to a mass
of 1, except that k sorted draws of one scalar prior get their factor k!.
"""

import dataclasses
import math
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pytensor.graph.replace import vectorize_graph

from svzoo.core.parameter import Parameter
from svzoo.core.support import Bounds, Ends, OrderedTransform, direction, is_valid
from svzoo.mcmc.pymc_internals import (
    IntervalTransform,
    SymbolicRandomVariable,
    Transform,
    change_dist_size,
    register_logp,
    register_support_point,
    register_transform,
    support_point,
)
from svzoo.numerics.arrays import Tensor

# A draw is the first valid one of this many, and NaN if none is.
_TRIES = 1000
# Where a start is sought, in free coordinates, if the prior's own centre is not valid.
_SEARCH = np.linspace(-20, 20, 321)
# How far apart ordered elements start, in free coordinates: the widest that the prior allows.
_SPREADS = (1.0, 0.1, 1e-3, 1e-6)


class CutRV(SymbolicRandomVariable):
    """Its inputs are the prior, a pool of the prior's draws, and the bounds that both leave."""

    inline_logprob = False
    _print_name = ("Cut", "\\operatorname{Cut}")

    def __init__(self, *args: Any, rules: "_Rules", **kwargs: Any) -> None:
        self.rules = rules
        super().__init__(*args, **{**kwargs, "ndim_supp": abs(direction(rules.parameter))})


class _Rules:
    """All that a `CutRV` knows beside its inputs."""

    def __init__(self, parameter: Parameter, bounds: Bounds, is_sorted: bool) -> None:
        # The default prior is of no use here, and may not be fit to pickle.
        self.parameter = dataclasses.replace(parameter, default_prior=cast(Any, None))
        self.is_sorted, self.ends = is_sorted, Ends.of(*bounds)
        self.transform: Transform | None = None
        if sign := direction(parameter):
            self.transform = OrderedTransform(bounds, parameter.size or 1, sign)
        elif bounds.are_known and np.all(bounds.lower == 0) and not self.ends.has_upper:
            self.transform = transforms.log
        elif self.ends.has_lower or self.ends.has_upper:
            self.transform = IntervalTransform(self._finite_ends)

    def admits(self, value: Tensor) -> Tensor:
        """Test whole vectors if their elements are ordered, and otherwise each element."""
        parameter = self.parameter
        return is_valid(parameter, value) if direction(parameter) else parameter.admits(value)

    def _finite_ends(self, *inputs: Tensor) -> tuple[Tensor, Tensor]:
        return self.ends.between(*inputs[-2:]).args_fn()


def cut(parameter: Parameter, dist: Tensor, is_scalar: bool, may_stray: bool) -> Tensor:
    """Restrict an unnamed distribution, of the parameter's shape, to valid values.

    ``is_scalar`` says that all elements have one prior, and ``may_stray`` that its draws may lie
    outside the range.
    """
    sign, bounds = direction(parameter), Bounds.of(dist).cut_to(parameter)
    rules = _Rules(parameter, bounds, bool(sign) and is_scalar)
    rejects = may_stray or (sign and not is_scalar)
    pool = change_dist_size(dist, (_TRIES if rejects else 1,), expand=True)
    inputs = [dist, pool, *(pt.as_tensor(end).astype("float64") for end in bounds)]
    inner = [variable.type() for variable in inputs]
    draws = sign * pt.sort(sign * inner[1]) if rules.is_sorted else inner[1]
    if rejects:
        valid = rules.admits(draws)
        valid = pt.broadcast_to(valid[:, None], draws.shape) if sign else valid
        draws = _best(pt.switch(valid, draws, np.nan), valid)[None]
    draw = pt.specify_shape(draws[0], () if parameter.size is None else (parameter.size,))
    return CutRV(inputs=inner, outputs=[draw], rules=rules)(*inputs)


@register_transform(CutRV)
def _transform(op: CutRV, rv: Tensor) -> Transform | None:
    return op.rules.transform


@register_logp(CutRV)
def _logp(op: CutRV, values: list[Tensor], dist: Tensor, *_: Tensor, **kwargs: Any) -> Tensor:
    (value,), rules = values, op.rules
    density = pm.logp(dist, value)
    if direction(rules.parameter):
        orderings = math.lgamma((rules.parameter.size or 1) + 1) if rules.is_sorted else 0.0
        density = density.sum(axis=-1) + orderings
    return pt.switch(rules.admits(value), density, -np.inf)


@register_support_point(CutRV)
def _start(
    op: CutRV, rv: Tensor, dist: Tensor, pool: Tensor, lower: Tensor, upper: Tensor
) -> Tensor:
    """Start at the prior's own centre if that is valid, and else at its peak within the bounds."""
    rules, interval = op.rules, op.rules.ends.between(lower, upper)
    value, own = dist.type(), support_point(dist)
    density = pt.switch((lower < value) & (value < upper), pm.logp(dist, value), -np.inf)

    def at(candidates: Tensor) -> Tensor:
        found = vectorize_graph(density, {value: candidates})
        return pt.switch(pt.isnan(found), -np.inf, found)

    search = _SEARCH.reshape(-1, *[1] * own.ndim) + pt.zeros_like(own)
    grid = interval.backward(search)
    peak = _best(grid, at(grid) + interval.log_jac_det(search))
    centre = pt.switch(pt.isinf(at(own[None])[0]), peak, own)
    if not (sign := direction(rules.parameter)):
        return centre
    # Equal values sit at minus infinity in the ordering transform, so spread them.
    size = rules.parameter.size or 1
    offsets = sign * np.outer(_SPREADS, np.arange(size) - (size - 1) / 2)
    spread = interval.backward(interval.forward(sign * pt.sort(sign * centre)) + offsets)
    middle = rules.transform.backward(pt.zeros((1, size)), lower, upper)  # type: ignore[union-attr]
    candidates = pt.concatenate([spread, middle])
    return candidates[(rules.admits(candidates) & ~pt.isinf(at(candidates).sum(axis=1))).argmax()]


def _best(candidates: Tensor, merits: Tensor) -> Tensor:
    """Pick, for each element, the first of the candidates with the highest merit."""
    return pt.take_along_axis(candidates, merits.argmax(axis=0, keepdims=True), axis=0)[0]
