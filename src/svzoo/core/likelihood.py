"""A spec paired with data: all that the code above the engines knows of a model."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from svzoo.core.observation import Observation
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

    Code above the engines never asks which family a likelihood belongs to. It reads the
    attributes below, and calls methods that refuse, with the reason, what the family cannot do.
    """

    name: ClassVar[str]
    #: The number of superposed components of the variance.
    factors: int = 1
    #: Whether a step of the engine's own draws the variance path along with the parameters.
    samples_path: bool = False
    #: The model variables that hold that path, or the step's statistics from which it can be drawn
    #: again; `describe_draw` receives them.
    latent_names: tuple[str, ...] = ()
    #: Whether `left_out` integrates the path out where the terms of `describe_draw` do not.
    integrates_path: bool = False
    #: Whether `evaluate` and `forward` are Monte Carlo estimates, made with particles.
    uses_particles: bool = False
    #: Whether this is a Gaussian likelihood of a linear model, with the Kalman engine's methods.
    is_linear: bool = False
    #: Whether `forward` is a deterministic approximation, although `evaluate` is exact.
    approximates_dates: bool = False
    #: Whether `approximate`, `search_starts` and `log_penalty` serve maximum likelihood.
    can_maximize: bool = False
    #: What someone who samples the PyMC graph by other means than ``svzoo.sample`` should know.
    graph_notes: tuple[str, ...] = ()

    def __init__(
        self,
        data: Observed,
        parameters: tuple[Parameter, ...],
        observation: Observation | None = None,
    ) -> None:
        self.data, self.parameters = data, parameters
        self.observation = observation or Observation()

    @property
    def scale(self) -> str:
        """The quantity whose density the pointwise terms are; only equal scales rank."""
        both = " and realized variance" * (self.data.realized is not None)
        return self.data.kind.replace("_", " ") + both

    @property
    def scored(self) -> np.ndarray:
        """A mask of the dates that have a pointwise log-likelihood."""
        seen, realized = ~np.isnan(self.data.values), self.data.realized
        return seen if realized is None else seen | ~np.isnan(realized.values)

    @property
    def path_dims(self) -> dict[str, tuple[str, ...]]:
        """The dims of each path that `describe_draw` returns beside ``log_likelihood``."""
        return {"integrated_variance": ("time",)}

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
        """Add any latent variables, and the observed one, to the current PyMC model.

        That may be part of a user's, so dims go through `scope.scoped`. ``params`` then holds any
        variables of theirs, and perhaps a mean, which `Observation.regression` adds.
        """

    @abstractmethod
    def evaluate(self, params: Params, particles: int, rng: np.random.Generator) -> float:
        """Return the log-likelihood, with all constants, at checked values."""

    @abstractmethod
    def describe_draw(
        self, params: Params, latent: dict[str, np.ndarray], rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Return the paths of one posterior draw, as `path_dims` lists them.

        Beside them is ``log_likelihood``: the terms for leave-one-out, as densities of `scale`.
        """

    def starting_values(self, priors: Priors) -> Params:
        """Return values near the posterior's centre for any variables, given checked priors."""
        return {}

    def as_free_values(self, values: Params, priors: Priors) -> Params:
        """Express a user's starting values in the model's free variables."""
        return values

    def remarks(self, medians: Params, stats: dict[str, float] | None) -> list[str]:
        """Say what these typical values, and any sampler's mean statistics, suggest is wrong."""
        return []

    def resumable_step(self, **options: Any) -> Any:
        """Make, for the current model, a step whose chains `sampling.extension` can run on."""
        return None

    def sample_defaults(self) -> dict[str, Any]:
        """Return keywords of ``pm.sample`` that suit this likelihood; the user's own win."""
        return {}

    def left_out(self, params: Params, particles: int, rng: np.random.Generator) -> np.ndarray:
        """Return each date's log density given the others, with the state integrated out."""
        if self.samples_path:
            raise self._lacks("exact leave-one-out densities")
        return self.describe_draw(params, {}, rng)["log_likelihood"]

    def left_out_returns(
        self, params: Params, particles: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Like `left_out`, but of each return alone, with its realized variance left out too."""
        if self.data.realized is not None:
            raise self._lacks('leave-one-out densities of returns alone; use method="lfo"')
        return self.left_out(params, particles, rng)

    def approximate(self, params: Params) -> np.ndarray:
        """Return each date's log-likelihood term, quickly and smoothly but not exactly."""
        raise self._lacks("smooth approximation")

    def search_starts(self) -> list[Params]:
        """Return points from which to search for the maximum."""
        raise self._lacks("search for a maximum")

    def log_penalty(self, params: Params) -> float:
        """Return what maximum likelihood adds, to keep weakly identified values in hand."""
        return 0.0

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

    def covariances_ahead(
        self, draw: Params, horizon: int, paths: int, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Simulate the assets' ``integrated_variance`` and their ``common_variance``."""
        raise self._lacks("covariances")

    def _lacks(self, what: str) -> InputError:
        return InputError(f"This model's {self.name} likelihood gives no {what}.")
