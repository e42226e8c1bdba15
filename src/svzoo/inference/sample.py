"""Samples a posterior and completes it into a fit."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from svzoo.inference.convergence import check_convergence
from svzoo.inference.fit import Recipe
from svzoo.inference.paths import PathStore, path_interval
from svzoo.inference.sandwich import adjust_or_warn, check_adjust
from svzoo.likelihoods.base import Likelihood
from svzoo.likelihoods.priors import Priors, check_priors, is_fixed
from svzoo.models.base import RandomSeed, Spec, bind, build_model, check_spec
from svzoo.processes.parameters import check_count


def sample(
    spec: Spec,
    y: Any,
    *,
    likelihood: str | None = None,
    priors: Priors | None = None,
    draws: int = 1000,
    chains: int = 4,
    paths: bool | int = True,
    adjust: str | None = None,
    random_seed: RandomSeed = None,
    **kwargs: Any,
) -> xr.DataTree:
    """Sample the posterior of a model.

    Parameters
    ----------
    spec : Spec
        The model, such as ``svzoo.GammaOU()``.
    y : Returns, RealizedVariance or array_like
        The series. A bare array or Series is taken as returns.
    likelihood : {"exact", "quasi"}, optional
        By default exact, where the spec has a full law.
    priors : dict, optional
        Maps a parameter's name to an unnamed ``.dist()``, or to a number that fixes it.
    draws, chains : int
        The draws kept in each chain, and the number of chains.
    paths : bool or int
        True keeps the variance paths and pointwise log-likelihoods of as many draws as fit in
        700 MB, an integer k those of every k-th draw, and False none. Paths of every draw are
        in the group ``posterior``; thinned ones are in the group ``paths``.
    adjust : {"sandwich"}, optional
        Widen a quasi-posterior to the spread that the sandwich formula implies.
    random_seed : int or numpy.random.Generator, optional
        One seed gives the same draws on any number of cores.
    **kwargs
        The spec's sampler options, and keywords of ``pymc.sample`` such as ``tune``,
        ``cores`` and ``progressbar``.

    Returns
    -------
    xarray.DataTree
        ArviZ's groups, the series, and attributes that record the spec and whether the fit
        ``converged``.

    Warns
    -----
    ConvergenceWarning
        If R-hat exceeds 1.01, there are under 400 effective draws, or 1% of draws diverged.
    ReliabilityWarning
        If a quasi-posterior is too narrow for the data's heavy tails.
    """
    check_spec(spec)
    options = {name: kwargs.pop(name) for name in spec._sampler_options if name in kwargs}
    bound = bind(spec, y, likelihood, **options)
    checked = check_priors(bound.parameters, priors)
    check_adjust(bound, adjust)
    draws, chains = check_count("draws", draws), check_count("chains", chains)
    interval = path_interval(bound, paths, draws * chains)
    sampler_seed, path_seed = map(int, np.random.default_rng(random_seed).integers(2**62, size=2))

    model = build_model(spec, bound, checked)
    settings = _settings(bound, model, checked, kwargs)
    judge = settings.pop("compute_convergence_checks", True)
    store = PathStore(bound, chains, draws, interval, path_seed) if interval else None
    if store and bound.latent_names:
        settings["callback"] = store.callback(settings.get("callback"))
    with model:
        fit = pm.sample(
            draws,
            chains=chains,
            random_seed=sampler_seed,
            compute_convergence_checks=False,
            **settings,
        )

    fixed = {name: prior for name, prior in checked.items() if is_fixed(prior)}
    Recipe(spec, bound.data, bound.name, options, fixed).write(fit)
    if judge:
        check_convergence(fit, [p.name for p in bound.parameters if p.name not in fixed])
    adjust_or_warn(fit, spec, bound, fixed, adjust)
    if store:
        if not bound.latent_names:
            shown = settings.get("progressbar", True) and not settings.get("quiet", False)
            store.fill_from(fit["posterior"].to_dataset(), bool(shown))
        store.attach(fit)
    return fit


def _settings(
    bound: Likelihood, model: pm.Model, priors: Priors, given: dict[str, Any]
) -> dict[str, Any]:
    """Merge the user's keywords for ``pm.sample`` over the likelihood's defaults."""
    chose_sampler = given.keys() & {"step", "nuts_sampler", "nuts", "target_accept"}
    with model:
        settings = ({} if chose_sampler else bound.sample_defaults()) | given
    if "initvals" not in settings:
        # A user's prior might rule a starting value out, so those parameters start from the prior.
        free = {rv.name for rv in model.free_RVs} - priors.keys()
        starts = {name: value for name, value in bound.starting_values().items() if name in free}
        settings["initvals"] = starts or None
    if bound.latent_names:
        dims = model.named_vars_to_dims
        settings["var_names"] = [
            rv.name
            for rv in model.unobserved_RVs
            if rv.name not in bound.latent_names and "time" not in dims.get(rv.name, ())
        ]
    return settings
