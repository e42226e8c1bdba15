"""Spot variance as a CARMA(2,1) process with a non-negative kernel."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar, override

import numpy as np
import pymc as pm

from svzoo.core.parameter import Parameter
from svzoo.engines.kalman.carma import carma_mixture, matching_ratio, simulate_carma
from svzoo.engines.kalman.squares import Dynamics
from svzoo.engines.kalman.variance_moments import Mixture
from svzoo.models.added_factors import ComponentSpec
from svzoo.models.ou import Superposition
from svzoo.numerics.arrays import Params

_PARAMETERS = (
    Parameter(
        "lam_slow", "slower decay rate", lambda *_: pm.LogNormal.dist(np.log(0.03), 1.5), lower=0.0
    ),
    Parameter(
        "lam_gap",
        "faster decay rate less the slower",
        lambda *_: pm.LogNormal.dist(np.log(0.5), 1.5),
        lower=0.0,
        closed=True,
    ),
    Parameter(
        "ma_ratio",
        "lam_slow times b1/b0",
        lambda *_: pm.LogitNormal.dist(-1.5, 1.5),
        lower=0.0,
        upper=1.0,
        closed=True,
    ),
)


@dataclasses.dataclass(frozen=True)
class Carma21(Dynamics):
    """Two exponentials, of which the faster may have a negative weight."""

    @property
    @override
    def parameters(self) -> tuple[Parameter, ...]:
        return _PARAMETERS

    @override
    def shape(self, params: Params) -> Mixture:
        return carma_mixture(params)

    @override
    def starts(self) -> list[Params]:
        rows = [(0.02, 1.0, 0.2), (0.05, 0.2, 0.1), (0.3, 1.0, 0.1)]
        return [{p.name: x for p, x in zip(_PARAMETERS, row, strict=True)} for row in rows]

    @override
    def nested(self) -> list[tuple[Dynamics, Callable[[Params], Params]]]:
        return [(Superposition(2), _from_two_factors)]

    @override
    def term_labels(self, terms: int) -> list[str]:
        return ["CARMA"] * terms


def _from_two_factors(params: Params) -> Params:
    (slow, fast), weight = params["lam"], params["w"][0]
    ratio = matching_ratio(slow, fast, weight)
    return params | {"lam_slow": slow, "lam_gap": fast - slow, "ma_ratio": ratio}


@dataclasses.dataclass(frozen=True)
class CARMA(ComponentSpec):
    """Spot variance with mean ξ and variance ω², from a Lévy-driven CARMA(2,1) process.

    The autoregressive roots are −``lam_slow`` and −(``lam_slow`` + ``lam_gap``), and the
    moving-average root is −``lam_slow``/``ma_ratio``. Any two OU factors have a CARMA
    autocorrelation; a small ``ma_ratio`` gives those that start flat, which no factors can.

    Parameters
    ----------
    factors : int
        The number of OU factors to add; the CARMA component then has share ``w_carma``.
    price_jumps, noise, drift, ar
        As for `OU`.
    """

    main_dynamics: ClassVar[Dynamics] = Carma21()
    main_share: ClassVar[str] = "w_carma"

    @override
    def derive(self, params: Params) -> Params:
        return super().derive(params) | {"lam_fast": params["lam_slow"] + params["lam_gap"]}

    @override
    def draw_main(
        self, params: Params, n: int, m: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        path = simulate_carma(params, params["xi"], params["omega2"], n, m, rng)
        return path.integrated, path.spot[:, -1]
