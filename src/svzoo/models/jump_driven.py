"""What the Barndorff-Nielsen and Shephard specs share; each adds a law for the jumps."""

import dataclasses
from abc import abstractmethod
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, override

import numpy as np
import pymc as pm
import xarray as xr

from svzoo.arguments import MOST_FACTORS, check_count
from svzoo.core import vocabulary
from svzoo.core.likelihood import Likelihood
from svzoo.core.observation import Observation
from svzoo.core.parameter import Parameter
from svzoo.core.spec import Spec
from svzoo.data.series import Observed
from svzoo.engines.jumps.levy_laws import LevyLaw, standard_cumulants
from svzoo.engines.jumps.likelihood import JumpLikelihood
from svzoo.engines.jumps.process import simulate_returns
from svzoo.engines.kalman import implied
from svzoo.errors import InputError
from svzoo.models.ou import OU
from svzoo.numerics.arrays import Params, Tensor, namespace


@dataclasses.dataclass(frozen=True)
class JumpDrivenSpec(Spec):
    """dσ²_j = −λ_j σ²_j dt + dz_j(λ_j t), dx = (μ + βσ²) dt + σ dW + Σ ρ_j d(z_j − E z_j)."""

    factors: int = 1
    drift: bool = False
    leverage: bool = False

    sampler_options: ClassVar[tuple[str, ...]] = ("parametrization", "sweeps")

    @override
    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(
            self, "factors", check_count("factors", self.factors, maximum=MOST_FACTORS)
        )

    @property
    @override
    def likelihoods(self) -> tuple[str, ...]:
        return ("exact", "quasi")

    @property
    @override
    def observation(self) -> Observation:
        return Observation(self.drift)

    @abstractmethod
    def make_law(self) -> LevyLaw:
        """Build the law of the jumps."""

    @cached_property
    @override
    def jump_law(self) -> LevyLaw:
        return self.make_law()

    def law_parameters(self) -> tuple[Parameter, ...]:
        """List the parameters of the marginal law of spot variance."""
        return vocabulary.XI, vocabulary.OMEGA2

    @override
    def list_parameters(self, likelihood: str) -> tuple[Parameter, ...]:
        if likelihood == "quasi":
            return OU(self.factors).list_parameters(likelihood)
        lam = vocabulary.decay_rates(self.factors)
        if self.factors > 1:
            # The data cannot bound a fast rate from above, and the jumps grow in number with it.
            lam = dataclasses.replace(lam, default_prior=lambda *_: pm.Gamma.dist(0.5, 1.0))
        drift = (vocabulary.MU, vocabulary.BETA) if self.drift else ()
        leverage = (_leverage(self.factors),) if self.leverage else ()
        return *self.law_parameters(), lam, vocabulary.weights(self.factors), *drift, *leverage

    @override
    def make_likelihood(self, data: Observed, likelihood: str, **options: Any) -> Likelihood:
        if likelihood == "quasi":
            return OU(self.factors).make_likelihood(data, likelihood)
        return JumpLikelihood(
            data, self.list_parameters(likelihood), self.jump_law, self.factors, **options
        )

    @override
    def draw_series(self, params: Params, n: int, m: int, rng: np.random.Generator) -> xr.Dataset:
        return simulate_returns(self.jump_law, params, n, m, rng)

    @override
    def derive(self, params: Params) -> Params:
        return vocabulary.half_life(params)

    @override
    def imply_moments(self, params: Params, likelihood: str, lags: int, m: int) -> implied.Implied:
        if likelihood == "exact" and (self.drift or self.leverage):
            return implied.with_leverage(params, standard_cumulants(self.jump_law, params), lags, m)
        return OU(self.factors).imply_moments(params, likelihood, lags, m)

    @override
    def imply_linear_forms(self, params: Params, data: Observed, m: int) -> dict[str, Any]:
        return OU(self.factors).imply_linear_forms(params, data, m)


@dataclasses.dataclass(frozen=True)
class TruncatedSpec(JumpDrivenSpec):
    """A law that may have infinitely many jumps; those below ``cutoff`` × ω²/ξ become a drift."""

    cutoff: float = 0.02

    @override
    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.cutoff, Real) or not 1e-6 <= self.cutoff <= 1:
            raise InputError(
                f"cutoff must be from 1e-6 to 1, in units of omega2 / xi; got {self.cutoff!r}."
            )
        object.__setattr__(self, "cutoff", float(self.cutoff))

    @override
    def derive(self, params: Params) -> Params:
        try:
            shape = self.jump_law.shape(params)
        except KeyError:  # a quasi-likelihood lacks the law's own parameters
            return super().derive(params)
        return super().derive(params) | {"lost_variance": self._lost_variance(shape, params)}

    def _lost_variance(self, shape: Tensor, params: Params) -> Tensor:
        xp = namespace(*params.values())
        shapes, shares = self._lost_variance_table
        if shapes.size == 1:
            return xp.ones_like(params["xi"]) * shares[0]
        return xp.interp(shape, shapes, shares)

    @cached_property
    def _lost_variance_table(self) -> tuple[np.ndarray, np.ndarray]:
        shapes = np.unique(np.linspace(*self.jump_law.shape_range, 25))
        return shapes, np.array([self.jump_law.lost_variance(shape) for shape in shapes])


def _leverage(factors: int) -> Parameter:
    return Parameter(
        "rho",
        "return for a unit jump in variance",
        lambda level, _: pm.Normal.dist(0.0, 3 * level**-0.5),
        size=factors,
    )
