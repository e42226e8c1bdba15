"""A QML estimate or a posterior, seen alike as parameter values of a quasi-likelihood."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from svzoo.arguments import check_count
from svzoo.core.spec import check_params
from svzoo.data.series import Observed
from svzoo.errors import InputError
from svzoo.estimation.qml import bind_quasi
from svzoo.estimation.result import Estimate
from svzoo.numerics.arrays import Params
from svzoo.storage.recipe import Recipe, each_draw, thinned

#: Maps a variable's name to its dims and its values.
type Variables = dict[str, tuple[tuple[str, ...], Any]]


class Fitted:
    """The spec, the quasi-likelihood and the values (one set, or thinned draws) of a result."""

    def __init__(self, fit: Estimate | xr.DataTree, draws: int) -> None:
        draws = check_count("draws", draws)
        self._draws: xr.Dataset | None = None
        if isinstance(fit, Estimate):
            self.spec, self.data = fit.spec, fit.data
            self._point = fit.params | check_params(fit.spec, fit.params, "quasi")
        elif isinstance(fit, xr.DataTree):
            recipe = Recipe.read(fit)
            self.spec, self.data = recipe.spec, recipe.data
            posterior = fit["posterior"].to_dataset()
            names = [p.name for p in self.spec.list_parameters(recipe.likelihood)]
            if absent := [name for name in names if name not in posterior]:
                raise InputError(f"This fit lacks {absent[0]}; sample it again without var_names.")
            self._draws = thinned(posterior[names], draws)
        else:
            raise InputError(
                f"Expected a result of svzoo.qml or svzoo.sample, got {type(fit).__name__}."
            )
        self.likelihood = bind_quasi(self.spec, self.data)

    def values(self) -> Iterator[Params]:
        """Yield the estimate, or each draw in turn."""
        if self._draws is None:
            yield {name: np.asarray(value) for name, value in self._point.items()}
        else:
            yield from each_draw(self._draws, [str(name) for name in self._draws.data_vars])

    def collect(
        self, describe: Callable[[Params], Variables], coords: Mapping[str, Any]
    ) -> xr.Dataset:
        """Describe each set of values; a posterior adds the dims ``chain`` and ``draw``."""
        results = [describe(params) for params in self.values()]
        if self._draws is None:
            return xr.Dataset(results[0], coords)
        outer = {dim: self._draws[dim].to_numpy() for dim in ("chain", "draw")}
        variables = {}
        for name, (dims, first) in results[0].items():
            shape = (*map(len, outer.values()), *np.shape(first))
            variables[name] = ((*outer, *dims), np.reshape([r[name][1] for r in results], shape))
        return xr.Dataset(variables, {**outer, **coords})


def fitted_series(fit: Estimate | xr.DataTree) -> Observed:
    """Return the series behind either kind of result."""
    return fit.data if isinstance(fit, Estimate) else Recipe.read(fit).data
