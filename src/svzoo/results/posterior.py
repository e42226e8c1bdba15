"""Parameter values from a fit or an estimate, and refits of a fit's model to other data."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from svzoo.core.likelihood import Likelihood
from svzoo.core.spec import check_params
from svzoo.data.series import Observed
from svzoo.errors import InputError, SvzooWarning
from svzoo.estimation.result import Estimate
from svzoo.numerics.arrays import Params
from svzoo.sampling.sample import refit
from svzoo.storage.recipe import Recipe, each_draw, path_draws


class Posterior(NamedTuple):
    """A model with draws of its parameters; a point estimate is one draw."""

    recipe: Recipe
    draws: list[Params]

    @classmethod
    def of(cls, fit: Any, count: int, final: bool = False) -> "Posterior":
        """Take up to ``count`` evenly spaced draws, with their ``final_`` states if asked."""
        if isinstance(fit, Estimate):
            recipe = Recipe(fit.spec, fit.data, "quasi", {}, {})
            return cls(recipe, [check_params(fit.spec, fit.params, "quasi")])
        if not isinstance(fit, xr.DataTree):
            raise InputError(
                f"Expected a result of svzoo.sample, svzoo.load or svzoo.qml, got "
                f"{type(fit).__name__}."
            )
        recipe, draws = Recipe.read(fit), fit["posterior"].to_dataset()
        if final and "paths" in fit.children:
            draws = path_draws(fit)
        names = [parameter.name for parameter in recipe.bind().parameters]
        names += [str(name) for name in draws if final and str(name).startswith("final_")]
        every = list(each_draw(draws, names))
        chosen = np.linspace(0, len(every) - 1, min(count, len(every))).round()
        return cls(recipe, [every[int(position)] for position in chosen])

    def bind(self, data: Observed | None = None) -> Likelihood:
        """Pair the model with its own series, or with another."""
        recipe = self.recipe
        data = recipe.data if data is None else data
        return recipe.spec.make_likelihood(data, recipe.likelihood, **recipe.options)


class Refitter:
    """Samples a fit's model again, with its priors and as many draws, and with no adjustment."""

    def __init__(
        self, fit: xr.DataTree, options: Mapping[str, Any] | None, rng: np.random.Generator
    ) -> None:
        if options is not None and not isinstance(options, Mapping):
            raise InputError('sample_options must be a dict, such as {"draws": 500}.')
        self.recipe, self.rng, posterior = Recipe.read(fit), rng, fit["posterior"]
        self.options: dict[str, Any] = {
            "draws": posterior.sizes["draw"],
            "chains": posterior.sizes["chain"],
            "tune": int(posterior.attrs.get("tuning_steps", 0)) or None,
            "adjust": None,
            "quiet": True,
            **(options or {}),
        }
        #: For each refit so far, whether it converged.
        self.converged: list[bool] = []

    def __call__(self, data: Observed, paths: bool = False) -> xr.DataTree:
        """Fit these data. Its warnings would repeat the first fit's, so they are dropped."""
        own: dict[str, Any] = {"paths": paths, "random_seed": int(self.rng.integers(2**62))}
        with warnings.catch_warnings(action="ignore", category=SvzooWarning):
            fit = refit(self.recipe, data, **(self.options | own))
        self.converged.append(bool(fit.attrs.get("converged", 1)))
        return fit
