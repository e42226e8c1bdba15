"""Adds variance paths and pointwise log-likelihoods to a fit, within a memory budget."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from rich.console import Console
from rich.progress import track

from svzoo.inference.fit import each_draw
from svzoo.likelihoods.base import OBSERVED, Likelihood
from svzoo.processes.arrays import Params
from svzoo.processes.parameters import check_count

_BUDGET_BYTES = 700e6


def path_interval(bound: Likelihood, paths: bool | int, total_draws: int) -> int:
    """Return k such that every k-th draw keeps its paths, or 0 if none does."""
    if paths is False:
        return 0
    if paths is not True:
        return check_count("paths (True, False or the interval between kept draws)", paths)
    factors = max(parameter.factors or 0 for parameter in bound.parameters)
    columns = 2 + factors * bool(bound.latent_names) + (factors if factors > 1 else 0)
    return math.ceil(8 * columns * len(bound.data) * total_draws / _BUDGET_BYTES)


class PathStore:
    """The paths of every ``interval``-th draw, filled draw by draw so that none is held twice."""

    def __init__(
        self, bound: Likelihood, chains: int, draws: int, interval: int, seed: int
    ) -> None:
        self.bound, self.interval, self.seed = bound, interval, seed
        self.shape = (chains, math.ceil(draws / interval))
        self.arrays: dict[str, np.ndarray] = {}
        self.seen = np.zeros(chains, dtype=int)
        self.scored = bound.scored
        self.parameter_names = [parameter.name for parameter in bound.parameters]

    def callback(self, user_callback: Callable[..., Any] | None) -> Callable[..., None]:
        """Make a ``pm.sample`` callback that takes latent paths from the running chains."""

        def record(trace: Any, draw: Any) -> None:
            if not draw.tuning:
                slot, skipped = divmod(self.seen[draw.chain], self.interval)
                if not skipped:
                    params = {n: trace.samples[n][draw.draw_idx] for n in self.parameter_names}
                    latent = {name: draw.point[name] for name in self.bound.latent_names}
                    self._store(draw.chain, slot, params, latent)
                self.seen[draw.chain] += 1
            if user_callback is not None:
                user_callback(trace=trace, draw=draw)

        return record

    def fill_from(self, posterior: xr.Dataset, progressbar: bool) -> None:
        """Compute the paths from parameters alone, where the state was integrated out."""
        kept = posterior.isel(draw=slice(None, None, self.interval))
        self.shape = (kept.sizes["chain"], kept.sizes["draw"])
        draws = zip(np.ndindex(self.shape), each_draw(kept, self.parameter_names), strict=True)
        for (chain, slot), params in track(
            draws,
            "Variance paths",
            total=math.prod(self.shape),
            console=Console(stderr=True),
            transient=True,
            disable=not progressbar,
        ):
            self._store(chain, slot, params, {})

    def attach(self, fit: xr.DataTree) -> None:
        """Put the paths in ``posterior``, or in the group ``paths`` if they were thinned."""
        posterior = fit["posterior"].to_dataset()
        coords = {
            "chain": posterior["chain"].to_numpy(),
            "draw": posterior["draw"].to_numpy()[:: self.interval],
        }
        # An interrupted run keeps fewer chains or draws than there is room for.
        chains = slice(None) if coords["chain"].size == self.shape[0] else coords["chain"]
        arrays = {n: a[chains, : coords["draw"].size] for n, a in self.arrays.items()}
        time = self.bound.data.coordinate
        fit["log_likelihood"] = xr.Dataset(
            {OBSERVED: (("chain", "draw", "time"), arrays.pop("log_likelihood"))},
            coords=coords | {"time": time[self.scored]},
            attrs={"scale": self.bound.scale},
        )
        paths = xr.Dataset(
            {name: (_dims(name)[: array.ndim], array) for name, array in arrays.items()},
            coords=coords | {"time": time},
        )
        if self.interval == 1:
            fit["posterior"] = posterior.assign(paths.data_vars)
        else:
            fit["paths"] = paths

    def _store(self, chain: int, slot: int, params: Params, latent: dict[str, np.ndarray]) -> None:
        # A stream for each draw, so that the order in which chains finish does not matter.
        rng = np.random.default_rng([self.seed, chain, slot])
        paths = self.bound.describe_draw(params, latent, rng)
        paths["log_likelihood"] = paths["log_likelihood"][self.scored]
        for name, path in paths.items():
            if name not in self.arrays:
                self.arrays[name] = np.zeros((*self.shape, *np.shape(path)))
            self.arrays[name][chain, slot] = path


def _dims(name: str) -> tuple[str, ...]:
    time = () if name.startswith("final_") else ("time",)
    return ("chain", "draw", *time, "factor")
