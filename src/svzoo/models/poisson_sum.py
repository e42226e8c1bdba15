"""The autocorrelation of a variance whose logarithm is a sum of Gaussian OU factors."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import override

import numpy as np
from scipy.special import gammaln

from svzoo.core import vocabulary
from svzoo.core.parameter import Parameter
from svzoo.engines.kalman.autocovariance import along_first, joined
from svzoo.engines.kalman.log_square_moments import factor_variances
from svzoo.engines.kalman.squares import Dynamics
from svzoo.engines.kalman.variance_moments import Mixture
from svzoo.engines.log_normal.process import log_moments
from svzoo.errors import InputError
from svzoo.models.ou import Superposition, split_fastest
from svzoo.numerics.arrays import Params, Tensor, namespace

_TERMS = 64
# By the number of factors, how many of each one's counts above 0 are kept apart. The higher counts
# share one term, at their mean rate. The filter has a state for each combination.
_SEPARATE = {1: 9, 2: 3, 3: 1, 4: 1, 5: 0, 6: 0}


@dataclasses.dataclass(frozen=True)
class PoissonSum(Dynamics):
    """r(s) = (exp(Σ v_j e^−λ_j s) − 1) / (e^v − 1), where v_j = w_j v is a factor's variance.

    That is the mean of exp(−s Σ X_j λ_j) over independent X_j ~ Poisson(v_j), not all zero.
    """

    factors: int = 1

    @property
    @override
    def parameters(self) -> tuple[Parameter, ...]:
        shares = [vocabulary.weights(self.factors)] * (self.factors > 1)
        return vocabulary.decay_rates(self.factors), *shares

    @override
    def shape(self, params: Params) -> Mixture:
        if self.factors not in _SEPARATE:
            raise InputError(
                f"The quasi-likelihood and moments of a log-normal OU take up to {max(_SEPARATE)} "
                f"factors, not {self.factors}."
            )
        lam, separate = params["lam"], _SEPARATE[self.factors]
        variances = log_moments(params)[1] * params.get("w", 1.0) + 0 * lam
        odds, counts = _poisson_terms(variances, separate)
        picks = np.array(list(itertools.product(range(separate + 2), repeat=self.factors)))[1:].T
        weights, rates = 1.0, 0.0
        for j, pick in enumerate(picks):
            weights, rates = weights * odds[pick, j], rates + counts[pick, j] * lam[j]
        return Mixture(weights / weights.sum(axis=0), rates)  # type: ignore[attr-defined]

    @override
    def counterpart(self, params: Params) -> Params:
        if self.factors == 1 or "rho" not in params:
            return {}
        phi = np.exp(-params["lam"])
        shocks = {"phi": phi, "sigma_eta": np.sqrt(params["w"] * (1 - phi**2))}
        variances = np.maximum(factor_variances(params | shocks), 1e-12)
        return {"w": variances / variances.sum()}

    @override
    def starts(self) -> list[Params]:
        if self.factors == 1:
            return [{"lam": np.array([rate])} for rate in (0.01, 0.1, 1.0)]
        return Superposition(self.factors).starts()[:2]

    @override
    def nested(self) -> list[tuple[Dynamics, Callable[[Params], Params]]]:
        if self.factors == 1:
            return []
        return [(PoissonSum(self.factors - 1), lambda p: split_fastest({"w": np.ones(1)} | p))]

    @override
    def near(self, params: Params) -> list[Params]:
        return Superposition(self.factors).near(params) if self.factors > 1 else []


def _poisson_terms(variances: Tensor, separate: int) -> tuple[Tensor, Tensor]:
    """Return the odds against 0 of each count, and the counts, by (term, factor)."""
    xp = namespace(variances)
    count = along_first(np.arange(1.0, _TERMS + 1), variances[None])
    # The odds are scaled by the variance only afterwards, lest those of a tiny one underflow.
    scaled = xp.exp((count - 1) * xp.log(variances + 1e-15) - gammaln(count + 1))
    rest = scaled[separate:].sum(axis=0, keepdims=True)
    mean = (scaled * count)[separate:].sum(axis=0, keepdims=True) / rest
    zero = 0 * rest
    odds = joined(zero + 1, joined(scaled[:separate], rest) * (variances + 1e-15))
    return odds, joined(zero, count[:separate] + zero, mean)
