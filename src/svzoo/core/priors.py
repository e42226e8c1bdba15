"""Checks a user's priors and puts each parameter into the current PyMC model."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval
from pytensor.graph.basic import Variable
from pytensor.tensor.random.op import RandomVariable

from svzoo.core.ascending import ascending
from svzoo.core.parameter import Parameter, reject_unknown
from svzoo.core.scope import check_own_variable, scoped
from svzoo.errors import InputError
from svzoo.mcmc.pymc_internals import MeasurableOp, change_dist_size, default_transform
from svzoo.numerics.arrays import Params, Tensor

# Maps a parameter's name to an unnamed distribution, or to the value that fixes it.
type Priors = Mapping[str, Any]


def check_priors(
    parameters: Iterable[Parameter], priors: Priors | None, model: pm.Model | None = None
) -> dict[str, Any]:
    """Return the priors with fixed values as floats or vectors, or say what is wrong.

    The variables of ``model``, and expressions in them, may stand for parameters.
    """
    priors = {} if priors is None else priors
    if not isinstance(priors, Mapping):
        raise InputError(f"priors must be a dict of name: prior, got {type(priors).__name__}.")
    known = {parameter.name: parameter for parameter in parameters}
    reject_unknown(priors, known, "priors")
    checked = {
        name: check_own_variable(f"The value of {name}", prior, known[name].size, model)
        if model is not None and is_own_variable(prior)
        else _check_prior(known[name], prior)
        for name, prior in priors.items()
    }
    return checked | {n: p.forced_value for n, p in known.items() if p.forced_value is not None}


def is_fixed(prior: Any) -> bool:
    """Tell whether a checked prior is a fixed value."""
    return prior is not None and not isinstance(prior, Variable)


def is_own_variable(prior: Any) -> bool:
    """Tell whether a prior is a variable of the user's model, or an expression in some."""
    if not isinstance(prior, Variable):
        return False
    is_distribution = prior.owner and isinstance(prior.owner.op, RandomVariable | MeasurableOp)
    return prior.name is not None or not is_distribution


def add_parameter(
    parameter: Parameter, prior: Any, level: Tensor, earlier: Params, **register: Any
) -> Tensor:
    """Add one parameter to the current model and return it.

    A fixed value becomes a constant Deterministic, so that a fit holds every parameter.
    ``prior=None`` takes the default; ``register`` goes to ``Model.register_rv``.
    """
    if is_fixed(prior):
        return pm.Deterministic(
            parameter.name, pt.constant(prior, dtype="float64"), dims=scoped(*parameter.dims)
        )
    if prior is not None and is_own_variable(prior):
        value = pt.broadcast_to(prior, () if parameter.size is None else (parameter.size,))
        return pm.Deterministic(parameter.name, value, dims=scoped(*parameter.dims))
    dist = parameter.default_prior(level, earlier) if prior is None else prior
    if parameter.constraint == "simplex":
        dist = change_dist_size(dist, ())
    else:
        # Resizing also clones, so one prior can serve several parameters and models.
        dist = change_dist_size(dist, () if parameter.size is None else (parameter.size,))
    if parameter.constraint == "ascending" and parameter.size != 1:
        dist = ascending(dist)
    register = _own_bounds(parameter, dist) | register
    return pm.modelcontext(None).register_rv(
        dist, parameter.name, dims=scoped(*parameter.dims), **register
    )


def _own_bounds(parameter: Parameter, dist: Tensor) -> dict[str, Any]:
    """Keep samplers within the parameter's bounds if its prior brings no transform."""
    bounds = [b if np.isfinite(b) else None for b in (parameter.lower, parameter.upper)]
    if bounds == [None, None] or default_transform(dist) is not None:
        return {}
    return {"default_transform": Interval(*bounds)}


def _check_prior(parameter: Parameter, prior: Any) -> Any:
    example = f'priors={{"{parameter.name}": pm.LogNormal.dist(0, 1)}}'
    if not isinstance(prior, Variable):
        if callable(prior) or hasattr(prior, "rvs") or isinstance(prior, str):
            raise InputError(
                f"The prior of {parameter.name} must be a .dist() or a number, as in {example}."
            )
        return parameter.check(prior)
    if prior.owner is None or not isinstance(prior.owner.op, RandomVariable | MeasurableOp):
        raise InputError(
            f"The prior of {parameter.name} is an expression, not a distribution. Use a .dist(), "
            f"as in {example}; pm.CustomDist.dist(dist=...) turns an expression into one."
        )
    if prior.name is not None:
        raise InputError(
            f"The prior of {parameter.name} is the named variable {prior.name!r}. "
            f"Give an unnamed distribution, as in {example}."
        )
    if not np.issubdtype(prior.dtype, np.floating):
        raise InputError(f"{parameter.name} is continuous, so its prior must be continuous too.")
    _check_shape(parameter, prior)
    return prior


def _check_shape(parameter: Parameter, prior: Tensor) -> None:
    is_joint = getattr(prior.owner.op, "ndim_supp", 0) == 1
    if parameter.constraint == "simplex":
        if not is_joint or prior.type.shape not in [(parameter.size,), (None,)]:
            raise InputError(
                f"{parameter.name} sums to 1 over {parameter.size} factors; give a prior such "
                f"as pm.Dirichlet.dist({[1] * (parameter.size or 1)})."
            )
        return
    shapes: list[tuple] = [()]
    if parameter.size is not None:
        shapes += [(1,), (parameter.size,), (None,)]
    if is_joint or prior.type.shape not in shapes:
        wanted = "a scalar one" + (f", or one {parameter.each}" if parameter.size else "")
        raise InputError(
            f"The prior of {parameter.name} has shape {prior.type.shape}; give {wanted}."
        )
