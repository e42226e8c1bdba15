"""A model's prior as a density of its parameters, apart from the data and any latent path."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.replace import graph_replace

from svzoo.core.likelihood import Likelihood
from svzoo.core.parameter import Parameter
from svzoo.core.priors import Priors, is_fixed
from svzoo.core.spec import Spec
from svzoo.core.support import direction
from svzoo.engines.jumps.process import jump_part
from svzoo.errors import InputError
from svzoo.mcmc.pymc_internals import change_dist_size, conditional_logp
from svzoo.numerics.arrays import Params, Tensor

_MASS_DRAWS = 200_000
# These functions are called some thousands of times, too few to repay compiling.
_interpreted = partial(pm.pytensorf.compile, mode="FAST_COMPILE", on_unused_input="ignore")


class PriorDensity:
    """The prior, both of the parameters themselves and in PyMC's coordinates without bounds."""

    def __init__(self, likelihood: Likelihood, priors: Priors) -> None:
        self._all = [parameter.name for parameter in likelihood.parameters]
        model = _model(likelihood, lambda: likelihood.add_parameters(priors))
        if any(rv.name not in self._all for rv in model.free_RVs):  # it joins some, to mix better
            model = _model(likelihood, lambda: Likelihood.add_parameters(likelihood, priors))
        #: The parameters that are not fixed.
        self.names = [rv.name for rv in model.free_RVs]
        values = {rv: rv.type() for rv in model.free_RVs}
        inputs = list(values.values())
        terms = conditional_logp(values) if values else {}
        self._terms = _interpreted(inputs, [terms[value].sum() for value in inputs])
        points = [_freed(model, rv) for rv in values]
        self._forward = _interpreted(inputs, graph_replace(points, values, strict=False))
        outputs = [model.logp(), *model.replace_rvs_by_values([model[n] for n in self._all])]
        self._backward = _interpreted(model.value_vars, outputs)
        self._shapes: list[tuple[int, ...]] = []

    def terms(self, params: Params) -> dict[str, float]:
        """Return the log prior density of each free parameter, given the earlier ones."""
        found = self._terms(*(params[name] for name in self.names))
        return dict(zip(self.names, map(float, found), strict=True))

    def to_point(self, params: Params) -> np.ndarray:
        """Return the coordinates of the free parameters."""
        parts = self._forward(*(params[name] for name in self.names))
        self._shapes = [np.shape(part) for part in parts]
        return np.concatenate([np.empty(0), *map(np.ravel, parts)])

    def at(self, point: np.ndarray) -> tuple[float, Params]:
        """Return the log density of coordinates like those of `to_point`, and every parameter."""
        parts = np.split(point, np.cumsum([math.prod(shape) for shape in self._shapes], dtype=int))
        log_density, *values = self._backward(*map(np.reshape, parts, self._shapes))
        return float(log_density), {n: v[()] for n, v in zip(self._all, values, strict=True)}


def valid_mass(
    spec: Spec, likelihood: Likelihood, priors: Priors, rng: np.random.Generator
) -> tuple[float, float]:
    """Estimate the log of the mass that cutting leaves of the user's priors, and its variance.

    The default priors lose none.
    """
    parameters = {parameter.name: parameter for parameter in likelihood.parameters}
    draws = {n: _draws(parameters[n], p, rng) for n, p in priors.items() if not is_fixed(p)}
    masks = {name: _survives(parameters[name], priors[name], draws[name]) for name in draws}
    # Some laws of the jumps allow only ω² < ξ² / least, which the default prior of ω² keeps to.
    least = getattr(spec.jump_law, "least_ratio", 0.0)
    if least and "omega2" in priors:
        values, level = dict[str, Any](), likelihood.data.variance_level
        for name in (n for n in ("floor_share", "xi", "omega2") if n in parameters):
            if name not in priors:
                draws[name] = _draws(
                    parameters[name], parameters[name].default_prior(level, {}), rng
                )
            values[name] = draws.get(name, priors.get(name))
        allowed = np.ravel(least * values["omega2"] < jump_part(values)["xi"] ** 2)
        for involved in values:
            allowed = allowed & masks.pop(involved, True)
        masks["omega2"] = allowed
    shares = np.array([mask.mean() for mask in masks.values()])
    if not shares.all():
        raise InputError(
            f"Hardly any of the prior of {list(masks)[shares.argmin()]} lies on valid values, so "
            "its mass there cannot be measured. Truncate it, with pm.Truncated.dist."
        )
    return float(np.log(shares).sum()), float((1 / shares - 1).sum() / _MASS_DRAWS)


def _model(likelihood: Likelihood, add_parameters: Callable[[], Params]) -> pm.Model:
    sized = [parameter for parameter in likelihood.parameters if parameter.size]
    with pm.Model(model=None, coords={p.dim: np.arange(p.size or 0) for p in sized}) as model:
        add_parameters()
    return model


def _freed(model: pm.Model, rv: Tensor) -> Tensor:
    transform = model.rvs_to_transforms[rv]
    return rv.copy() if transform is None else transform.forward(rv, *rv.owner.inputs)


def _draws(parameter: Parameter, prior: Tensor, rng: np.random.Generator) -> np.ndarray:
    """Draw from a prior before it is cut, by (draw, element)."""
    size = (
        (_MASS_DRAWS,) if parameter.constraint == "simplex" else (_MASS_DRAWS, parameter.size or 1)
    )
    try:
        return pm.draw(change_dist_size(prior, size), random_seed=rng, mode="FAST_COMPILE")
    except NotImplementedError:
        raise InputError(
            f"The evidence needs proper priors, and that of {parameter.name} is flat or is given "
            "by a density alone, whose mass is unknown. Use a named distribution, or a CustomDist "
            "with dist=."
        ) from None


def _survives(parameter: Parameter, prior: Tensor, draws: np.ndarray) -> np.ndarray:
    # The ends count, since the draws of a vague prior may round to them.
    valid = ((parameter.lower <= draws) & (draws <= parameter.upper)).all(axis=1)
    if parameter.constraint == "simplex":
        return valid & np.isclose(draws.sum(axis=1), 1)
    if all(prior.type.broadcastable):  # draws of one scalar prior are sorted, not cut
        return valid
    return valid & (direction(parameter) * np.diff(draws) >= 0).all(axis=1)
