"""The part of a PyMC model that the jump step must respect, compiled."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from svzoo.engines.jumps.path_rv import inputs_of
from svzoo.errors import InputError
from svzoo.mcmc.compiled import Compiled
from svzoo.mcmc.latent_step import Point
from svzoo.mcmc.pymc_internals import DictToArrayBijection, RaveledVars, join_nonshared_inputs
from svzoo.mcmc.pytensor_internals import bare_call
from svzoo.numerics.arrays import Tensor


def value_inputs(model: pm.Model, graphs: list[Tensor]) -> list[Tensor]:
    """List the value variables on which graphs depend, also through the bounds of a transform."""
    reached = set(ancestors(model.replace_rvs_by_values(graphs)))
    return [value for value in model.value_vars if value in reached]


class ModelPrior:
    """Maps a position to the log density of all but the jump series, and to their values.

    Variables that other step methods own enter at their values in the current point.
    """

    def __init__(
        self, model: pm.Model, paths: list[Tensor], scored: list[Tensor], point: Point, options: Any
    ) -> None:
        inputs = [inputs_of(path) for path in paths]
        vectors = [vector for each in inputs for vector in (each.process, each.observation)]
        means = [each.own_mean for each in inputs]
        self.owned, hidden = value_inputs(model, vectors), {model.rvs_to_values[p] for p in paths}
        others = [v for v in (*model.basic_RVs, *model.potentials) if v not in (*paths, *scored)]
        terms = model.logp(others, sum=False) if others else []
        if hidden & {*ancestors(terms), *self.owned, *value_inputs(model, means)}:
            raise InputError(
                "Another term of this model depends on the variance path, and the jump moves "
                "would ignore it. Let added terms depend on the parameters only."
            )
        if set(self.owned) & set(value_inputs(model, means)):
            raise InputError(
                "mean= depends on a variable that also sets a jump model's parameters, and the two "
                "are sampled apart. Give each its own variable, or use Returns(regressors=...)."
            )
        relevant = [term.sum() for term in terms if set(self.owned) & set(ancestors([term]))]
        log_prior = pt.sum(relevant) if relevant else pt.zeros(())
        vector = pt.concatenate(model.replace_rvs_by_values(vectors))
        outputs = [pt.switch(pt.isnan(vector.sum()), -np.inf, log_prior), vector]
        reached = set(ancestors(outputs))
        self._given = [v for v in model.value_vars if v in reached and v not in self.owned]
        position = pt.dvector()
        if self.owned:
            outputs, position = join_nonshared_inputs(point, outputs, self.owned)
        self._compiled = Compiled([position, *self._given], outputs, options)
        self._mean_inputs = value_inputs(model, means)
        self._means = None
        if any(mean.type.shape != (0,) for mean in means):
            self._means = Compiled(self._mean_inputs, model.replace_rvs_by_values(means), options)
        self.read(point)

    def read(self, point: Point) -> np.ndarray:
        """Note the other variables' values, and return the owned position."""
        self._layout = DictToArrayBijection.map({v.name: point[v.name] for v in self.owned})
        self._others = [np.asarray(point[v.name], v.dtype) for v in self._given]
        self._call: Any = None
        return self._layout.data.astype(float)

    def write(self, position: np.ndarray, point: Point) -> Point:
        """Return a copy of the point with the owned variables at a position."""
        return DictToArrayBijection.rmap(RaveledVars(position, self._layout.point_map_info), point)

    def own_means(self, point: Point) -> list[np.ndarray]:
        """Evaluate the mean that the user's model gives each series; none if it gives none."""
        if self._means is None:
            return []
        return self._means.function(
            *(np.asarray(point[v.name], v.dtype) for v in self._mean_inputs)
        )

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """Evaluate the log prior, which is −∞ outside the parameter space, and the values."""
        if self._call is None:
            self._call = bare_call(self._compiled.function, *self._others)
        log_prior, vector = self._call(position)
        return float(log_prior), vector

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_call": None}
