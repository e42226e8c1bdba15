"""Runs chains on until they have converged, keeping the number of draws that was asked for.

Each round thins the draws so far by a third, and replaces those by new ones at the wider spacing.
The rule reads the draws alone, so it acts alike on any number of cores.
"""

from typing import Any

import numpy as np
import xarray as xr

_GROWTH = 1.5
# Together these rounds make a run at most eleven times as long.
MOST_ROUNDS = 6
#: Shorter runs are trials, which no spacing could bring to 400 effective draws with room to spare.
LEAST_DRAWS = 1500


def take_endings(fit: xr.DataTree) -> list[Any]:
    """Remove the chains' endings from a fit's statistics; none if a chain was cut short."""
    stats = fit["sample_stats"].to_dataset()
    if "ending" not in stats:
        return []
    fit["sample_stats"] = xr.DataTree(stats.drop_vars("ending"))
    endings = [draws[-1] for draws in stats["ending"].to_numpy()]
    return [] if any(ending is None for ending in endings) else endings


def further_run(fit: xr.DataTree, step: Any, endings: list[Any], interval: int) -> dict[str, Any]:
    """Set the step to go on, and return keywords of ``pm.sample``; none if that costs too much."""
    posterior = fit["posterior"].to_dataset()
    sweeps = int(np.ceil(_GROWTH * np.mean([ending.sweeps for ending in endings])))
    draws = posterior.sizes["draw"] - _kept(posterior.sizes["draw"], interval).size
    if not draws or sweeps > np.mean([ending.affordable_sweeps for ending in endings]):
        return {}
    step.endings = [ending._replace(sweeps=sweeps) for ending in endings]
    starts = [step.prior.write(ending.position, {}) for ending in endings]
    return {"draws": draws, "tune": 0, "initvals": starts}


def joined(fit: xr.DataTree, later: xr.DataTree, interval: int) -> xr.DataTree:
    """Put a further run in the place of the draws that thinning frees."""
    kept = _kept(fit["posterior"].sizes["draw"], interval)
    for name, group in fit.children.items():
        if "draw" in group.dims and name in later.children:
            old, new = group.to_dataset(), later[name].to_dataset()
            old = old.sel(draw=old["draw"].isin(kept))
            labels = np.append(np.searchsorted(kept, old["draw"]), kept.size + new["draw"])
            both = xr.concat(
                [old, new], "draw", data_vars="minimal", coords="minimal", compat="override"
            )
            fit[name] = xr.DataTree(both.assign_coords(draw=labels))
    return fit


def _kept(draws: int, interval: int) -> np.ndarray:
    """Choose the draws to keep, in runs that each start with a draw that has a path."""
    runs = draws // interval
    chosen = np.linspace(0, runs - 1, round(runs / _GROWTH)).round().astype(int)
    return (interval * chosen[:, None] + np.arange(interval)).ravel()
