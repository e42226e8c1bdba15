"""Refits of a fit's model to other data."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from svzoo.data.series import Observed
from svzoo.errors import InputError, SvzooWarning
from svzoo.sampling.sample import refit
from svzoo.storage.recipe import Recipe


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
