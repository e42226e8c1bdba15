"""Reads the draws of a fit, wherever its groups keep them."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from svzoo.errors import InputError
from svzoo.numerics.arrays import Params


def path_draws(fit: xr.DataTree) -> xr.Dataset:
    """Return the parameters and the paths together, at the draws whose paths were kept."""
    posterior = fit["posterior"].to_dataset()
    if "paths" in fit.children:
        paths = fit["paths"].to_dataset()
        return posterior.sel(draw=paths["draw"]).merge(paths)
    if "integrated_variance" not in posterior:
        raise InputError(
            "This fit holds no variance paths, as it was sampled with paths=False or interrupted; "
            "sample it again with paths=True."
        )
    return posterior


def each_draw(draws: xr.Dataset, names: list[str]) -> Iterator[Params]:
    """Yield the named variables draw by draw, chain after chain."""
    arrays = {name: draws[name].transpose("chain", "draw", ...).to_numpy() for name in names}
    for position in np.ndindex(draws.sizes["chain"], draws.sizes["draw"]):
        yield {name: array[position] for name, array in arrays.items()}


def thinned(draws: xr.Dataset, most: int) -> xr.Dataset:
    """Keep every k-th draw of each chain, so as to leave about ``most`` at most."""
    step = math.ceil(draws.sizes["chain"] * draws.sizes["draw"] / most)
    return draws.isel(draw=slice(None, None, step))
