"""The base class of every spec: a frozen description of a model, with no data."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import xarray as xr

from svzoo.arguments import RandomSeed, check_choice, check_count, generator
from svzoo.core.likelihood import Likelihood
from svzoo.core.parameter import Parameter, check_values
from svzoo.core.priors import Priors, check_priors
from svzoo.core.registry import register
from svzoo.data.series import Observed, as_observed
from svzoo.errors import InputError
from svzoo.numerics.arrays import Params

# The hooks' names in release 0.1, which a subclass may still define or call.
_OLD_HOOKS = {
    "list_parameters": "_parameters",
    "make_likelihood": "_bind",
    "draw_series": "_simulate",
}


@dataclasses.dataclass(frozen=True)
class Spec(ABC):
    """A stochastic-volatility model, without data.

    A subclass is a frozen dataclass whose fields are its options, as plain JSON values. It writes
    `list_parameters`, `make_likelihood` and `draw_series`, and may override the other hooks.
    """

    #: Keywords, beyond ``likelihood`` and ``priors``, that `model` and ``sample`` accept.
    sampler_options: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for new, old in _OLD_HOOKS.items():
            if hook := vars(cls).get(new) or vars(cls).get(old):
                setattr(cls, new, hook)
                setattr(cls, old, hook)
        register(cls)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if isinstance(field.default, bool):
                check_choice(field.name, getattr(self, field.name), (False, True))

    @property
    def likelihoods(self) -> tuple[str, ...]:
        """The likelihoods on offer, the default first."""
        return ("quasi",)

    def model(
        self,
        y: Any,
        likelihood: str | None = None,
        priors: Priors | None = None,
        **options: Any,
    ) -> pm.Model:
        """Build an ordinary PyMC model of a series.

        Parameters
        ----------
        y : Returns, RealizedVariance or array_like
            The series. A bare array or Series is taken as returns.
        likelihood : {"exact", "quasi"}, optional
            By default exact, where the spec has a full law.
        priors : dict, optional
            Maps a parameter's name to an unnamed ``.dist()``, or to a number that fixes it.
            The other parameters get defaults that scale with the data.
        **options
            Sampler options, which the spec's card lists.

        Returns
        -------
        pymc.Model
            Its observed variable is ``y``, and its dims are ``time`` and ``factor``.
        """
        return build_model(self, bind(self, y, likelihood, **options), priors)

    def simulate(
        self,
        params: Mapping[str, Any],
        n: int = 1000,
        m: int = 1,
        random_seed: RandomSeed = None,
    ) -> xr.Dataset:
        """Simulate the model from its stationary law.

        Parameters
        ----------
        params : dict
            A value for each parameter.
        n : int
            The number of periods.
        m : int
            The number of returns within a period.
        random_seed : int or numpy.random.Generator, optional
            Makes the result repeatable.

        Returns
        -------
        xarray.Dataset
            ``returns``, ``integrated_variance`` and ``realized_variance`` by ``time``,
            ``intraday_returns`` if ``m > 1``, and the model's own latent paths.
        """
        n, m = check_count("n", n), check_count("m", m)
        values = check_params(self, params, self.likelihoods[0])
        return self.draw_series(values, n, m, generator(random_seed))

    @abstractmethod
    def list_parameters(self, likelihood: str) -> tuple[Parameter, ...]:
        """List the parameters that a likelihood involves."""

    @abstractmethod
    def make_likelihood(self, data: Observed, likelihood: str, **options: Any) -> Likelihood:
        """Pair the spec with data, or refuse data of a kind that it cannot fit."""

    @abstractmethod
    def draw_series(self, params: Params, n: int, m: int, rng: np.random.Generator) -> xr.Dataset:
        """Simulate from checked values."""

    def as_data(self, y: Any) -> Observed:
        """Type whatever the user gave as data."""
        return as_observed(y)

    def parameters_for(self, params: Any, likelihood: str) -> tuple[Parameter, ...]:
        """List the parameters, for a spec whose sizes follow from the values given."""
        return self.list_parameters(likelihood)

    def derive(self, params: Params) -> Params:
        """Compute the papers' own parameters, from numbers or from PyTensor variables."""
        return {}

    @property
    def jump_law(self) -> Any:
        """The law of the jumps in variance, or None if jumps do not drive it."""
        return None

    def imply_moments(self, params: Params, likelihood: str, lags: int, m: int) -> Any:
        """Compute the moments of `svzoo.implied_moments`, from a fit by this likelihood."""
        raise InputError(f"{self!r} states no moments.")

    def imply_linear_forms(self, params: Params, data: Observed, m: int) -> dict[str, Any]:
        """Give the autocovariance of each series that `svzoo.arma_form` describes."""
        raise InputError(f"{self!r} has no ARMA form.")


def bind(spec: Spec, y: Any, likelihood: str | None = None, **options: Any) -> Likelihood:
    """Check a spec, a series and the choice of likelihood, and pair them."""
    check_spec(spec)
    likelihood = spec.likelihoods[0] if likelihood is None else likelihood
    check_choice(f"For {spec!r}, likelihood", likelihood, spec.likelihoods)
    allowed = spec.sampler_options if likelihood == "exact" else ()
    if unknown := sorted(options.keys() - set(allowed)):
        raise InputError(
            f"The {likelihood} likelihood of {spec!r} takes no option {unknown[0]!r}; leave it out."
        )
    return spec.make_likelihood(spec.as_data(y), likelihood, **options)


def build_model(spec: Spec, likelihood: Likelihood, priors: Priors | None) -> pm.Model:
    """Build the PyMC graph: priors, derived parameters, then the likelihood."""
    checked = check_priors(likelihood.parameters, priors)
    vectors = {p.dim: np.arange(p.size) for p in likelihood.parameters if p.size}
    with pm.Model(coords=vectors | likelihood.data.coords, model=None) as model:
        params = likelihood.add_parameters(checked)
        for name, value in spec.derive(params).items():
            pm.Deterministic(name, value, dims=tuple(vectors)[: value.ndim])
        likelihood.observe(params)
    return model


def check_params(spec: Spec, params: Mapping[str, Any], likelihood: str) -> Params:
    """Check values for one likelihood, passing over those that only the other one uses."""
    others = [p.name for name in spec.likelihoods for p in spec.list_parameters(name)]
    return check_values(spec.parameters_for(params, likelihood), params, ignored=others)


def check_spec(spec: Any) -> None:
    """Refuse anything that is not a spec instance."""
    if isinstance(spec, type) and issubclass(spec, Spec):
        raise InputError(f"Give an instance of the spec: {spec.__name__}(), with the brackets.")
    if not isinstance(spec, Spec):
        raise InputError(
            f"The first argument must be a spec such as svzoo.GammaOU(), got {type(spec).__name__}."
        )
