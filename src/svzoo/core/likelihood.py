"""What inference needs from a spec that has been bound to data."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from svzoo.core.parameter import Parameter
from svzoo.core.predictions import Ahead, Forward, OneStep, Plan
from svzoo.core.priors import Priors, add_parameter
from svzoo.data.series import Observed
from svzoo.errors import InputError
from svzoo.numerics.arrays import Params, Tensor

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
        level = self.shared_level()
        params: Params = {}
        for parameter in self.parameters:
            prior = priors.get(parameter.name)
            params[parameter.name] = add_parameter(parameter, prior, level, params)
        return params

    def shared_level(self) -> Tensor:
        """Return the data's variance level as an input, so that other data reuse compiled code."""
        return pm.Data("variance_level", np.float64(self.data.variance_level))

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

    @property
    def integrates_path(self) -> bool:
        """Whether `left_out` improves on `describe_draw`, whose terms condition on the path."""
        return False

    def left_out(self, params: Params, particles: int, rng: np.random.Generator) -> np.ndarray:
        """Return each date's log density given the others, with the state integrated out."""
        if self.latent_names:
            raise self._lacks("exact leave-one-out densities")
        return self.describe_draw(params, {}, rng)["log_likelihood"]

    def evaluate_smoothly(self, params: Params, particles: int, seed: int) -> float:
        """Like `evaluate`, but for one seed the result is continuous in the parameters."""
        return self.evaluate(params, particles, np.random.default_rng(seed))

    def forward(self, params: Params, plan: Plan, rng: np.random.Generator) -> Forward:
        """Predict each date from the earlier ones."""
        raise self._lacks("one-step predictions")

    def one_step(self, params: Params, plan: Plan, rng: np.random.Generator) -> OneStep:
        """Return the first two parts of `forward`, by a quicker way if there is one."""
        return OneStep(*self.forward(params, plan, rng)[:2])

    def simulate_ahead(
        self, draw: Params, seen: int, horizon: int, paths: int, rng: np.random.Generator
    ) -> Ahead:
        """Simulate the periods after the last, for one draw from a fit of the first ``seen``.

        ``draw`` holds the parameters, and the ``final_`` results of `describe_draw` if kept.
        """
        raise self._lacks("forecasts")

    def _lacks(self, what: str) -> InputError:
        return InputError(f"This model's {self.name} likelihood gives no {what}.")
