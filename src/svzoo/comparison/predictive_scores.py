"""How well a fit predicts each date: by leave-one-out, WAIC or leave-future-out."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from svzoo.arguments import RandomSeed, check_choice, check_count, check_particles, generator
from svzoo.comparison import leave_one_out
from svzoo.comparison.leave_future_out import leave_future_out
from svzoo.comparison.refitter import Refitter
from svzoo.comparison.start import first_row
from svzoo.errors import InputError

METHODS = ("loo", "waic", "lfo")


def predictive_scores(
    fit: xr.DataTree,
    method: str = "loo",
    *,
    refit: bool | int | None = None,
    start: Any = None,
    particles: int | None = None,
    sample_options: Mapping[str, Any] | None = None,
    random_seed: RandomSeed = 0,
    progressbar: bool = True,
) -> xr.Dataset:
    """Estimate the log predictive density of each date; `svzoo.compare` takes the result.

    Parameters
    ----------
    fit : xarray.DataTree
        A result of `svzoo.sample`. One with ``adjust="sandwich"`` is sampled again without it,
        since the importance weights hold for the unadjusted posterior only.
    method : {"loo", "waic", "lfo"}
        Predict each date from all the others, by importance sampling or by WAIC's penalty, or
        from the earlier dates only.
    refit : bool or int, optional
        Whether to refit where the importance weights are unreliable, or at most how often. By
        default ``"loo"`` never does and ``"lfo"`` always does. ``"lfo"`` also fits once at
        ``start``.
    start : int or date, optional
        The first row or date that ``"lfo"`` scores; by default the middle one.
    particles : int, optional
        The size of a jump model's filter. By default 1000 for ``"lfo"``; the other methods take
        from 1000 to 20,000, as trial runs show the need.
    sample_options : dict, optional
        Keywords of `svzoo.sample` for the refits, which otherwise repeat the fit's.
    random_seed : int or numpy.random.Generator, optional
        Seeds the refits and the filters.
    progressbar : bool
        Show bars for the slow parts.

    Returns
    -------
    xarray.Dataset
        By ``time``: ``elpd`` (NaN where not scored), the penalty ``p``, ``pareto_k``,
        ``refitted`` and ``observed``. The attribute ``scale`` names the quantity whose density
        this is, and ``good_k`` is the highest k that can be trusted.

    Warns
    -----
    ReliabilityWarning
        If a jump model's filter is too noisy for ``"loo"`` or ``"waic"``.
    """
    check_choice("method", method, METHODS)
    most, rng = _most_refits(method, refit), generator(random_seed)
    particles = None if particles is None else check_particles(particles)
    if start is not None and method != "lfo":
        raise InputError(f'start applies to method="lfo" only; {method} scores every date.')
    refitter = Refitter(fit, sample_options, rng)
    likelihood = refitter.recipe.bind()
    if method == "lfo":
        row = first_row(likelihood.data, start)
        scores = leave_future_out(refitter, row, particles, most, progressbar)
    else:
        if likelihood.integrates_path:
            terms = leave_one_out.filtered_terms(fit, particles, rng, progressbar)
        else:
            source = refitter(likelihood.data, paths=True) if refitter.recipe.adjust else fit
            terms = leave_one_out.stored_terms(source)
        scores = leave_one_out.from_terms(terms, likelihood, method == "waic")
        leave_one_out.refit_worst(scores, refitter, particles, most, progressbar)

    series = fit["series"].to_dataset()
    by_date = {name: ("time", getattr(scores, name)) for name in scores._fields[:-1]}
    own = {
        "method": method,
        "scale": likelihood.data.kind.replace("_", " ") if method == "lfo" else likelihood.scale,
        "good_k": scores.good_k,
        "converged": int(fit.attrs.get("converged", 1) and all(refitter.converged)),
    }
    return xr.Dataset(by_date | {"observed": series["observed"]}, attrs=series.attrs | own)


def _most_refits(method: str, refit: Any) -> int | None:
    if refit is None:
        return None if method == "lfo" else 0
    if refit and method == "waic":
        raise InputError('WAIC has no refits; use method="loo" with refit.')
    if isinstance(refit, bool):
        return None if refit else 0
    return check_count("refit (True, False or the most refits)", refit, minimum=0)
