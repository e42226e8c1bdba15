"""Adds parameters so that samplers move within their bounds, whatever the prior's support."""

from collections.abc import Iterable

import numpy as np
import pymc as pm
from pymc.distributions.transforms import Interval, _default_transform

from svzoo.likelihoods.priors import Priors, add_parameter, is_fixed
from svzoo.processes.arrays import Params
from svzoo.processes.parameters import Parameter


def add_bounded_parameters(
    parameters: Iterable[Parameter], priors: Priors, variance_level: float
) -> Params:
    """Add each parameter; one whose prior brings no transform gets that of its own bounds.

    A shifted beta law for a correlation, made with ``pm.CustomDist``, is such a prior.
    """
    # As an input, not a constant, the level lets other data reuse the compiled code.
    level = pm.Data("variance_level", np.float64(variance_level))
    params: Params = {}
    for parameter in parameters:
        prior, register = priors.get(parameter.name), {}
        prior = parameter.default_prior(level, params) if prior is None else prior
        bounds = [b if np.isfinite(b) else None for b in (parameter.lower, parameter.upper)]
        bounded = not is_fixed(prior) and bounds != [None, None]
        if bounded and _default_transform(prior.owner.op, prior) is None:
            register["default_transform"] = Interval(*bounds)
        params[parameter.name] = add_parameter(parameter, prior, level, params, **register)
    return params
