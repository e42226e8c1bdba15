"""Runs the chains, and squares off what an interrupted run leaves behind."""

import multiprocessing
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from svzoo.sampling.interrupts import Interrupts

type Callback = Callable[..., None]


def run_chains(
    model: pm.Model, settings: dict[str, Any], callbacks: list[Callback] | None, stop: Interrupts
) -> xr.DataTree:
    """Call ``pm.sample``; ``callbacks`` is None for a sampler that takes none."""
    if callbacks is not None:
        settings = settings | {"callback": _stopping(callbacks, stop)}
    try:
        with model:
            fit = pm.sample(compute_convergence_checks=False, **settings)
    except Exception:
        if stop.presses:  # the samplers fail in several ways when there are no draws yet
            raise KeyboardInterrupt from None
        raise
    stop.deferring = True
    stop.raise_unless_keeping()
    return _without_padding(fit, model.free_RVs) if callbacks is None and stop.presses else fit


def keep_draws(fit: xr.DataTree, draws: int, chains: np.ndarray | None = None) -> xr.DataTree:
    """Cut a fit down to its first draws, and to some of its chains."""
    if not draws:
        raise KeyboardInterrupt
    for name in fit.children.keys() & {"posterior", "sample_stats"}:
        kept = fit[name].to_dataset().isel(draw=slice(draws))
        if chains is not None:
            kept = kept.isel(chain=chains).assign_coords(chain=np.arange(len(chains)))
        fit[name] = xr.DataTree(kept)
    return fit


def _stopping(callbacks: list[Callback], stop: Interrupts) -> Callback:
    """Join callbacks into one that ends every chain after Ctrl-C; PyMC would start the next."""
    children, alone = len(multiprocessing.active_children()), None

    def callback(trace: Any, draw: Any) -> None:
        nonlocal alone
        for each in callbacks:
            each(trace=trace, draw=draw)
        if stop.presses:
            raise KeyboardInterrupt
        if alone is None:
            # An exception inside compiled code may not come out as itself, so it waits until
            # here. It cannot wait on worker processes, which the same Ctrl-C has ended.
            stop.deferring = alone = len(multiprocessing.active_children()) <= children

    return callback


def _without_padding(fit: xr.DataTree, free: list[Any]) -> xr.DataTree:
    """Keep the largest block of finished draws; nutpie pads its shorter chains with NaN."""
    posterior = fit["posterior"].to_dataset() if "posterior" in fit.children else xr.Dataset()
    name = next((rv.name for rv in free if rv.name in posterior), None)
    if name is None or not posterior[name].size:
        raise KeyboardInterrupt
    values = posterior[name].to_numpy()
    lengths = (~np.isnan(values.reshape(*values.shape[:2], -1)[..., 0])).sum(axis=1)
    draws = max(lengths, key=lambda length: length * np.sum(lengths >= length))
    return keep_draws(fit, int(draws), np.flatnonzero(lengths >= draws))
