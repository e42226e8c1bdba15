"""Runs chains on until they have converged, keeping the number of draws that was asked for.

Each round widens the spacing of the draws by as much as their effective number falls short. It
thins the draws so far to that spacing, and adds new ones in the room that this frees. If they fall
far short they are all dropped, as further tuning. The rule reads the draws alone, so it acts alike
on any number of cores.

A step takes part by leaving an ``ending`` in its last draw's statistics. Its ``resume`` is given
those and the wanted growth of the spacing. It returns the growth that it grants, which is infinite
if it would start afresh. Each chain is then started at its last draw.
"""

from typing import Any

import arviz as az
import numpy as np
import xarray as xr

from svzoo.core.traces import varying_parameters
from svzoo.sampling.convergence import mixing_problems

# With this many effective draws, R-hat is under 1.01 nine times in ten.
_AIM = 800
_LEAST_GROWTH, _MOST_GROWTH, _RETUNING = 1.4, 4.0, 100
MOST_ROUNDS = 8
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


def further_run(
    fit: xr.DataTree, free: list[str], step: Any, endings: list[Any], interval: int
) -> tuple[np.ndarray, dict[str, Any]]:
    """Set the step to go on; return the draws to keep, and keywords of ``pm.sample``.

    There are no keywords if the chains have converged, or if a draw would cost too much.
    """
    posterior = fit["posterior"].to_dataset()
    # Derived parameters count too, as they stand in the summary, unless they cannot be judged.
    names = [
        name
        for name in varying_parameters(posterior)
        if np.isfinite(posterior[name]).all() and np.ptp(posterior[name].values, (0, 1)).all()
    ]
    if not mixing_problems(fit, names):
        return np.arange(0), {}
    # Values are untransformed, as PyMC refuses a transformed one whose bounds depend on another.
    last = posterior[[name for name in free if name in posterior]].isel(draw=-1)
    starts_of_chains = [
        {name: values.to_numpy()[chain] for name, values in last.items()}
        for chain in range(len(endings))
    ]
    posterior = posterior[names]
    effective = min(float(size.min()) for size in az.ess(posterior).values())
    wanted = np.clip(_AIM / max(effective, 1.0), _LEAST_GROWTH, _MOST_GROWTH)
    growth = step.resume(endings, wanted)
    runs = posterior.sizes["draw"] // interval
    # Draws are kept in runs that each start with one that has a path.
    count = round(runs / growth) if effective * _MOST_GROWTH > _AIM else 0
    starts = interval * np.linspace(0, runs - 1, count).round().astype(int)
    kept = (starts[:, None] + np.arange(interval)).ravel()
    if not growth > 1.2 or kept.size == posterior.sizes["draw"]:
        return kept, {}
    draws, tune = posterior.sizes["draw"] - kept.size, 0 if count else _RETUNING
    return kept, {"draws": draws, "tune": tune, "initvals": starts_of_chains}


def joined(fit: xr.DataTree, kept: np.ndarray, later: xr.DataTree) -> xr.DataTree:
    """Follow the kept draws of a fit with those of a further run."""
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
