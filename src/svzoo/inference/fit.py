"""What a fit records about itself, so that later calls need nothing else."""

import dataclasses
import importlib
import json
import pkgutil
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import svzoo.models
from svzoo.data.series import Observed
from svzoo.errors import InputError
from svzoo.likelihoods.base import Likelihood
from svzoo.models.base import Spec, bind
from svzoo.processes.arrays import Params


@dataclasses.dataclass(frozen=True)
class Recipe:
    """The spec, the data and the choices that made a fit."""

    spec: Spec
    data: Observed
    likelihood: str
    options: dict[str, Any]
    #: Parameters that the priors fixed, with their values.
    fixed: dict[str, Any]

    def bind(self) -> Likelihood:
        """Pair the spec with the data again."""
        return bind(self.spec, self.data, self.likelihood, **self.options)

    def write(self, fit: xr.DataTree) -> None:
        """Record the recipe in a fit, as JSON attributes and the group ``series``."""
        fit["series"] = xr.DataTree(self.data.to_dataset())
        fit.attrs.update(
            spec=json.dumps({"name": type(self.spec).__name__, **dataclasses.asdict(self.spec)}),
            likelihood=self.likelihood,
            options=json.dumps(self.options),
            fixed=json.dumps({k: np.asarray(v).tolist() for k, v in self.fixed.items()}),
        )

    @classmethod
    def read(cls, fit: Any) -> "Recipe":
        """Recover the recipe from a fit."""
        if not isinstance(fit, xr.DataTree) or "spec" not in fit.attrs:
            raise InputError(
                f"Expected a fit made by svzoo.sample, got {type(fit).__name__} with no record "
                "of its spec. Results of plain pm.sample lack it: use svzoo.sample(spec, y)."
            )
        options = json.loads(fit.attrs["spec"])
        return cls(
            spec=spec_class(options.pop("name"))(**options),
            data=Observed.from_dataset(fit["series"].to_dataset()),
            likelihood=fit.attrs["likelihood"],
            options=json.loads(fit.attrs["options"]),
            fixed=json.loads(fit.attrs["fixed"]),
        )


def spec_classes() -> dict[str, type[Spec]]:
    """Find every concrete spec: the zoo's, and any that the user has defined."""
    for module in pkgutil.iter_modules(svzoo.models.__path__):
        importlib.import_module(f"svzoo.models.{module.name}")
    found, parents = {}, [Spec]
    while parents:
        children = parents.pop(0).__subclasses__()
        parents += children
        found.update({c.__name__: c for c in children if not c.__abstractmethods__})
    return found


def spec_class(name: str) -> type[Spec]:
    """Look up a spec by its class name."""
    classes = spec_classes()
    if name not in classes:
        raise InputError(
            f"This fit uses the spec {name!r}, which is not defined here. "
            "Define or import that class first, or upgrade svzoo."
        )
    return classes[name]


def path_draws(fit: xr.DataTree) -> xr.Dataset:
    """Return the parameters and the paths together, at the draws whose paths were kept."""
    posterior = fit["posterior"].to_dataset()
    if "paths" in fit.children:
        paths = fit["paths"].to_dataset()
        return posterior.sel(draw=paths["draw"]).merge(paths)
    if "integrated_variance" not in posterior:
        raise InputError("This fit was sampled with paths=False; sample it again with paths=True.")
    return posterior


def each_draw(draws: xr.Dataset, names: list[str]) -> Iterator[Params]:
    """Yield the named variables draw by draw, chain after chain."""
    arrays = {name: draws[name].transpose("chain", "draw", ...).to_numpy() for name in names}
    for position in np.ndindex(draws.sizes["chain"], draws.sizes["draw"]):
        yield {name: array[position] for name, array in arrays.items()}
