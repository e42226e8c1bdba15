"""What inference needs from a spec that has been bound to data."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from svzoo.data.series import Observed
from svzoo.likelihoods.priors import Priors, add_parameter
from svzoo.processes.arrays import Params
from svzoo.processes.parameters import Parameter

# The name of the observed variable in every model, and of the pointwise log-likelihood.
OBSERVED = "y"


class Likelihood(ABC):
    """One way to score a series under a spec.

    Inference and evaluation code sees models through this class alone.
    """

    name: ClassVar[str]
    #: Model variables indexed by time that the sampler draws; `describe_draw` receives them.
    latent_names: tuple[str, ...] = ()

    def __init__(self, data: Observed, parameters: tuple[Parameter, ...]) -> None:
        self.data = data
        self.parameters = parameters

    @property
    def scale(self) -> str:
        """The quantity whose density the pointwise terms are; only equal scales rank."""
        return self.data.kind.replace("_", " ")

    @property
    def scored(self) -> np.ndarray:
        """A mask of the dates that have a pointwise log-likelihood."""
        return ~np.isnan(self.data.values)

    def add_parameters(self, priors: Priors) -> Params:
        """Add the parameters, with checked priors, to the current PyMC model."""
        params: Params = {}
        for parameter in self.parameters:
            prior = priors.get(parameter.name)
            params[parameter.name] = add_parameter(
                parameter, prior, self.data.variance_level, params
            )
        return params

    @abstractmethod
    def observe(self, params: Params) -> None:
        """Add any latent variables, and the observed one, to the current PyMC model."""

    @abstractmethod
    def evaluate(self, params: Params, particles: int, rng: np.random.Generator) -> float:
        """Return the log-likelihood, with all constants, at checked values."""

    @abstractmethod
    def describe_draw(
        self, params: Params, latent: dict[str, np.ndarray], rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Return the paths of one posterior draw, each of shape (time,) or (time, factor).

        They include ``integrated_variance``, and ``log_likelihood``: the pointwise terms for
        leave-one-out, as densities of `scale`.
        """

    def starting_values(self) -> Params:
        """Return values near the posterior's centre for any of the parameters."""
        return {}

    def sample_defaults(self) -> dict[str, Any]:
        """Return keywords of ``pm.sample`` that suit this likelihood; the user's own win."""
        return {}
