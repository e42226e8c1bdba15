"""The factor model's own log prior, compiled so that one asset's part costs the same for any q."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.shape import SpecifyShape

from svzoo.engines.jumps.kernels.path import Values
from svzoo.mcmc.compiled import Compiled
from svzoo.mcmc.latent_step import Point
from svzoo.mcmc.pymc_internals import CheckParameterValue
from svzoo.numerics.arrays import Tensor

OWN, COMMON = ("xi", "omega2", "lam"), ("common_omega2", "common_lam")


class Position(NamedTuple):
    """The free parameters; all but the loadings are unconstrained."""

    loadings: np.ndarray
    own: np.ndarray  #: (asset, coordinate)
    common: np.ndarray


class AssetsPrior:
    """Log densities, −∞ outside the parameter space, for returns divided by ``deviations``."""

    def __init__(self, model: pm.Model, deviations: np.ndarray, compile_kwargs: Any = None) -> None:
        free = {rv.name: model.rvs_to_values[rv] for rv in model.free_RVs}
        self.deviations = deviations
        self.fixed_loadings = None if "loadings" in free else model["loadings"].eval()
        self._own, self._common = ([free[n].name for n in g if n in free] for g in (OWN, COMMON))
        self._rows = np.zeros((deviations.size, len(self._own)))

        # As an input, not a constant, the scale lets other data reuse the compiled code.
        scale, asset = pt.dvector(shape=deviations.shape), pt.lscalar()
        at = Position(scale.type(), pt.dmatrix(shape=self._rows.shape), pt.dvector())
        names = ["loadings", *OWN, *COMMON]
        drawn, parts = [n for n in names if n in free], self._parts(at, scale)
        graphs = model.replace_rvs_by_values([model[name] for name in names])
        graphs += model.logp([model[name] for name in drawn], sum=False) if drawn else []
        placed = {free[n]: free[n].type.filter_variable(parts[free[n].name]) for n in drawn}
        graphs = graph_replace(graphs, placed, strict=False)
        values = dict(zip(names, graphs, strict=False))
        terms = dict(zip(drawn, graphs[len(names) :], strict=True))

        def total(group: tuple[str, ...]) -> Tensor:
            log_prior = sum(terms.get(name, 0.0) for name in group)
            for name in group:
                log_prior = pt.switch(
                    (values[name] > 0) & (values[name] < np.inf), log_prior, -np.inf
                )
            return log_prior

        own = [total(OWN), values["xi"] / scale**2, values["omega2"] / scale**4, values["lam"]]
        common = [total(COMMON), *(values[name] for name in COMMON)]
        loadings = terms.get("loadings", pt.zeros_like(scale))
        self._evaluate_own = Compiled(
            [at.own, asset, scale], pt.stack(_entries(own, asset)), compile_kwargs
        )
        self._evaluate_common = Compiled(
            [at.loadings, at.common, scale],
            pt.concatenate([pt.stack(common), loadings]),
            compile_kwargs,
        )

    def own(self, asset: int, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log prior of one asset's variance, and its flat `Values`."""
        self._rows[asset] = coordinates
        log_prior, *values = self._evaluate_own.function(
            self._rows, np.array(asset), self.deviations
        ).tolist()
        return log_prior, packed(*values)

    def common(self, loadings: np.ndarray, coordinates: np.ndarray) -> tuple[list, np.ndarray]:
        """Return the common variance's log prior, ω² and λ, and the log prior of each loading."""
        found, count = (
            self._evaluate_common.function(loadings, coordinates, self.deviations),
            loadings.size,
        )
        common, each = found[:-count], found[-count:]
        if self.fixed_loadings is None and not loadings[0] > 0:
            each[0] = -np.inf
        return common.tolist(), each

    def read(self, point: Point) -> Position:
        """Take the position from a point."""
        loadings = point["loadings"] if self.fixed_loadings is None else self.fixed_loadings
        own = np.reshape([point[name] for name in self._own], self._rows.shape[::-1]).T
        return Position(loadings / self.deviations, own, np.array([point[n] for n in self._common]))

    def write(self, position: Position) -> Point:
        """Return the entries of a point at a position."""
        return {
            name: np.array(part) for name, part in self._parts(position, self.deviations).items()
        }

    def _parts(self, position: Position, scale: Tensor) -> dict[str, Tensor]:
        parts = {"loadings": position.loadings * scale} if self.fixed_loadings is None else {}
        parts |= {name: position.own[:, i] for i, name in enumerate(self._own)}
        return parts | {name: position.common[i] for i, name in enumerate(self._common)}


def packed(xi: float, omega2: float, lam: float) -> np.ndarray:
    """Lay out the flat `Values` of one factor with no drift or leverage."""
    scale = omega2 / xi if xi else np.inf
    return np.array(Values(0.0, 0.0, 0.0, 0.0, lam, mean=xi, scale=scale, rho=0.0))


def _entries(vectors: list[Tensor], index: Tensor) -> list[Tensor]:
    """Index vectors before their elementwise operations, so that no other entry is computed."""

    @cache
    def entry(vector: Tensor) -> Tensor:
        op = vector.owner and vector.owner.op
        if isinstance(op, Elemwise):
            return op(*map(entry, vector.owner.inputs))
        # PyMC has checked the priors' own parameters at the starting point.
        if isinstance(op, CheckParameterValue | SpecifyShape):
            return entry(vector.owner.inputs[0])
        return vector[0 if vector.type.shape == (1,) else index]

    return list(map(entry, vectors))
