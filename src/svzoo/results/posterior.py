"""A fit or a point estimate, seen alike as a model with values of its parameters."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from svzoo.arguments import check_count
from svzoo.core.likelihood import Likelihood
from svzoo.core.spec import bind, check_params
from svzoo.data.series import Observed
from svzoo.engines.kalman.likelihood import QuasiLikelihood
from svzoo.errors import InputError
from svzoo.estimation.estimate import Estimate
from svzoo.estimation.estimators.qml import bind_quasi
from svzoo.numerics.arrays import Params
from svzoo.storage.draws import each_draw, path_draws, thinned
from svzoo.storage.recipe import Recipe

#: Maps a variable's name to its dims and its values.
type Variables = dict[str, tuple[tuple[str, ...], Any]]


class Posterior(NamedTuple):
    """A model with draws of its parameters; a point estimate is one draw."""

    recipe: Recipe
    draws: list[Params]
    #: The labels of ``chain`` and ``draw``, where the draws were thinned chain by chain.
    labels: Mapping[str, np.ndarray] = {}

    @classmethod
    def of(cls, fit: Any, count: int, final: bool = False, by_chain: bool = False) -> "Posterior":
        """Take up to ``count`` evenly spaced draws, with their ``final_`` states if asked."""
        count = check_count("draws", count)
        if isinstance(fit, Estimate):
            name = "exact" if fit.method == "ml" else "quasi"
            values = fit.params | check_params(fit.spec, fit.params, name, fit.data)
            return cls(Recipe(fit.spec, fit.data, name, {}, {}), [values])
        if not isinstance(fit, xr.DataTree):
            raise InputError(
                f"Expected a result of svzoo.qml or svzoo.sample, got {type(fit).__name__}."
            )
        recipe, draws = Recipe.read(fit), fit["posterior"].to_dataset()
        if final and "paths" in fit.children:
            draws = path_draws(fit)
        likelihood = recipe.bind()
        quasi = likelihood if isinstance(likelihood, QuasiLikelihood) else None
        # A fit saved before the quasi-likelihood had leverage holds no rho.
        optional = quasi.optional.keys() - draws.keys() if quasi else set()
        names = [p.name for p in likelihood.parameters if p.name not in optional]
        if absent := [name for name in names if name not in draws]:
            raise InputError(f"This fit lacks {absent[0]}; sample it again without var_names.")
        names += [str(name) for name in draws if final and str(name).startswith("final_")]
        labels = {}
        if by_chain:
            draws = thinned(draws, count)
            labels = {dim: draws[dim].to_numpy() for dim in ("chain", "draw")}
        chosen = list(each_draw(draws, names))
        if not by_chain:
            positions = np.linspace(0, len(chosen) - 1, min(count, len(chosen))).round()
            chosen = [chosen[int(position)] for position in positions]
        return cls(recipe, [quasi.completed(draw) for draw in chosen] if quasi else chosen, labels)

    def bind(self, data: Observed | None = None) -> Likelihood:
        """Pair the model with its own series, or with another."""
        recipe = self.recipe
        data = recipe.data if data is None else data
        return bind(recipe.spec, data, recipe.likelihood, **recipe.options)

    def bind_quasi(self) -> QuasiLikelihood:
        """Pair the model's quasi-likelihood with its series, however it was fitted."""
        return bind_quasi(self.recipe.spec, self.recipe.data)

    def collect(
        self, describe: Callable[[Params], Variables], coords: Mapping[str, Any]
    ) -> xr.Dataset:
        """Describe each draw, and stack the results by `labels`."""
        results, variables = [describe(params) for params in self.draws], {}
        for name, (dims, first) in results[0].items():
            shape = (*map(len, self.labels.values()), *np.shape(first))
            values = np.reshape([result[name][1] for result in results], shape)
            variables[name] = (*self.labels, *dims), values
        return xr.Dataset(variables, {**self.labels, **coords})
