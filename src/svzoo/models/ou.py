"""Spot variance as a sum of mean-reverting factors, fitted by its second-order properties."""

import dataclasses
from collections.abc import Callable
from typing import override

import numpy as np

from svzoo.arguments import MOST_FACTORS, check_count
from svzoo.core import vocabulary
from svzoo.core.parameter import Parameter
from svzoo.engines.kalman.squares import Dynamics
from svzoo.engines.kalman.variance_moments import Mixture
from svzoo.models.second_order import SecondOrderSpec
from svzoo.numerics.arrays import Params


@dataclasses.dataclass(frozen=True)
class Superposition(Dynamics):
    """r(s) = Σ w_j exp(−λ_j s)."""

    factors: int

    @property
    @override
    def parameters(self) -> tuple[Parameter, ...]:
        return vocabulary.decay_rates(self.factors), vocabulary.weights(self.factors)

    @override
    def shape(self, params: Params) -> Mixture:
        return Mixture(params["w"], params["lam"])

    @override
    def starts(self) -> list[Params]:
        count = self.factors
        ranges = [(0.03, 1.0), (0.002, 0.3), (0.5, 8.0)]
        ranges += [(0.02, 8.0), (0.01, 0.1)] if count > 1 else []
        w = np.full(count, 1 / count)
        return [{"lam": np.geomspace(slow, fast, count), "w": w} for slow, fast in ranges]

    @override
    def nested(self) -> list[tuple[Dynamics, Callable[[Params], Params]]]:
        return [(Superposition(self.factors - 1), split_fastest)] if self.factors > 1 else []

    @override
    def near(self, params: Params) -> list[Params]:
        lam, w = params["lam"], params["w"]
        if self.factors == 1 or not np.isclose(lam[-1], lam[-2], rtol=1e-9, atol=0):
            return []
        # Try the spare factor below, between and above the others.
        rates, shares = lam[:-1], np.append(w[:-2], w[-2:].sum())
        edges = np.log([rates[0] / 100, *rates, rates[-1] * 100])
        return [
            {"lam": np.insert(rates, i, rate), "w": np.insert(0.8 * shares, i, 0.2)}
            for i, rate in enumerate(np.exp((edges[1:] + edges[:-1]) / 2))
        ]

    @override
    def term_labels(self, terms: int) -> list[str]:
        return [f"factor {j}" for j in range(self.factors)]


def split_fastest(params: Params) -> Params:
    """Describe the same process with one more factor, by halving the fastest."""
    lam, w = params["lam"], params["w"]
    return params | {"lam": np.append(lam, lam[-1]), "w": np.append(w[:-1], [w[-1] / 2] * 2)}


@dataclasses.dataclass(frozen=True)
class OU(SecondOrderSpec):
    """Spot variance with mean ξ, variance ω² and autocorrelation Σ w_j exp(−λ_j s).

    This covers any sum of OU, square-root or GARCH-diffusion factors, since the quasi-likelihood
    uses second-order properties only. `simulate` draws gamma-OU factors.

    Parameters
    ----------
    factors : int
        The number of factors, which are ordered slowest first.
    price_jumps : bool
        Let prices be a time-changed Lévy process with fourth cumulant ``kappa4``.
    noise : bool
        Add independent errors to log prices, with ``noise_var`` and ``noise_sq_var``.
    drift : {False, "constant"}
        Give returns the mean ``mu``.
    ar : int
        The number of earlier returns in the mean. The quasi-likelihood takes the mean out first, by
        least squares, along with that of any regressors.

    References
    ----------
    Barndorff-Nielsen and Shephard (2001), §4 and §5; Nagakura and Watanabe (2011).

    Examples
    --------
    >>> import svzoo as sv
    >>> sv.OU(factors=2, price_jumps=True).likelihoods
    ('quasi',)
    """

    factors: int = 1

    @override
    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(
            self, "factors", check_count("factors", self.factors, maximum=MOST_FACTORS)
        )

    @property
    @override
    def autocorrelation(self) -> Dynamics:
        return Superposition(self.factors)
