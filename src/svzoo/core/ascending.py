"""A prior on a vector whose elements ascend, which rules out label switching."""

from typing import Any, override

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import ordered

from svzoo.mcmc.pymc_internals import (
    SymbolicRandomVariable,
    Transform,
    change_dist_size,
    check_parameters,
    default_transform,
    register_logp,
    register_resize,
    register_support_point,
    register_transform,
    support_point,
)
from svzoo.numerics.arrays import Tensor


class AscendingRV(SymbolicRandomVariable):
    """Sorted draws of an elementwise distribution."""

    inline_logprob = False
    extended_signature = "(n)->(n)"
    _print_name = ("Ascending", "\\operatorname{Ascending}")


def ascending(dist: Tensor) -> Tensor:
    """Restrict an unnamed vector distribution to ascending values."""
    inner = dist.type()
    return AscendingRV(inputs=[inner], outputs=[pt.sort(inner)])(dist)


class AscendingTransform(Transform):
    """The inner distribution's own transform, followed by the ordering one."""

    name = "ascending"

    @override
    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return ordered.forward(_through_inner("forward", value, inputs[0]))

    @override
    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return _through_inner("backward", ordered.backward(value), inputs[0])

    @override
    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        inner = _through_inner("log_jac_det", ordered.backward(value), inputs[0])
        return ordered.log_jac_det(value) + inner.sum(-1)


def _through_inner(method: str, value: Tensor, dist: Tensor) -> Tensor:
    transform = default_transform(dist)
    if transform is None:
        return pt.zeros_like(value) if method == "log_jac_det" else value
    return getattr(transform, method)(value, *dist.owner.inputs)


@register_transform(AscendingRV)
def _transform(op: AscendingRV, rv: Tensor) -> Transform:
    return AscendingTransform()


@register_logp(AscendingRV)
def _logp(op: AscendingRV, values: list[Tensor], dist: Tensor, **kwargs: Any) -> Tensor:
    (value,) = values
    orderings = pt.gammaln(value.shape[-1] + 1.0)
    density = pm.logp(dist, value).sum(-1) + orderings
    return check_parameters(density, value[..., 1:] >= value[..., :-1], msg="values ascend")


@register_support_point(AscendingRV)
def _start(op: AscendingRV, rv: Tensor, dist: Tensor) -> Tensor:
    centre = _through_inner("forward", support_point(dist), dist)
    # Equal values sit at minus infinity in the ordering transform, so spread them.
    bounded = default_transform(dist) is not None
    step = 1.0 if bounded else 0.1 * (pt.abs(centre).min() + np.finfo(float).eps)
    spread = step * (pt.arange(centre.shape[-1]) - (centre.shape[-1] - 1) / 2)
    return _through_inner("backward", pt.sort(centre) + spread, dist)


@register_resize(AscendingRV)
def _resize(op: AscendingRV, rv: Tensor, new_size: Any, expand: bool = False) -> Tensor:
    dist = rv.owner.inputs[0]
    kept = tuple(dist.shape) if expand else (dist.shape[-1],)
    return ascending(change_dist_size(dist, (*new_size, *kept)))
