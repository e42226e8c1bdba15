"""Samples a posterior and completes it into a fit."""

import inspect
import warnings
from typing import Any

import pytensor
import xarray as xr

from svzoo.arguments import RandomSeed, check_count, generator
from svzoo.core.likelihood import Likelihood
from svzoo.core.priors import Priors, check_priors
from svzoo.core.spec import Spec, as_data, bind, build_model, check_spec, warn_of_zeros
from svzoo.errors import InputError, ReliabilityWarning
from svzoo.sampling.adjust import adjust_or_warn, check_adjust
from svzoo.sampling.chains import keep_draws, run_chains
from svzoo.sampling.convergence import check_convergence
from svzoo.sampling.interrupts import Interrupts, all_or_nothing
from svzoo.sampling.paths import PathStore, path_interval
from svzoo.sampling.settings import check_keywords, runs_in_pymc, sampler_settings
from svzoo.storage.recipe import Recipe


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
        ``cores`` (by default one a chain, as far as there are cores) and ``progressbar``.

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
        If a quasi-posterior is too narrow for the data's heavy tails, or Ctrl-C cut the fit short.
        It then holds the draws made so far, and its attribute ``interrupted`` is 1.
    """
    recipe, paired, checked, interval = check_arguments(
        spec, y, likelihood, priors, draws, chains, paths, adjust, random_seed, **kwargs
    )
    kwargs = {name: value for name, value in kwargs.items() if name not in recipe.options}
    sampler_seed, path_seed = map(int, generator(random_seed).integers(2**62, size=2))

    warn_of_zeros(recipe.data, paired)
    model = build_model(spec, paired, checked)
    # With fast maths, newly compiled code rounds otherwise than the same code from the cache.
    # A latent step keeps the default, as spawned workers compile it anew with that.
    rounding = {} if paired.samples_path else {"numba__fastmath": False}
    with pytensor.config.change_flags(**rounding):
        settings = sampler_settings(paired, model, checked, chains, kwargs)
    settings |= {"draws": draws, "chains": chains, "random_seed": sampler_seed}
    judge = settings.pop("compute_convergence_checks", True)
    store = PathStore(paired, chains, draws, interval, path_seed) if interval else None
    callbacks = [store.record] if store and paired.samples_path else []
    callbacks += [settings["callback"]] if "callback" in settings else []

    stop = Interrupts()
    with stop.watching(), pytensor.config.change_flags(**rounding):
        fit = run_chains(
            model, settings, callbacks if runs_in_pymc(paired, settings) else None, stop
        )
        presses = stop.presses
        if store and paired.samples_path:
            fit = keep_draws(fit, store.align(fit["posterior"].to_dataset()))
        recipe.write(fit)
        if judge:
            check_convergence(
                fit, [p.name for p in paired.parameters if p.name not in recipe.fixed]
            )
        adjust_or_warn(fit, spec, paired, recipe.fixed, adjust)
        if store and not paired.samples_path:
            shown = bool(settings.get("progressbar", True)) and not settings.get("quiet")
            store.fill_from(fit["posterior"].to_dataset(), shown, lambda: stop.presses > presses)
        if store:
            store.attach(fit)
        stop.raise_unless_keeping()
    _note_shortfall(fit, chains * draws, store)
    return fit


def refit(recipe: Recipe, y: Any, *, priors: Priors | None = None, **kwargs: Any) -> xr.DataTree:
    """Fit a recipe's model to other data; Ctrl-C is passed on, not turned into part of a fit."""
    with all_or_nothing():
        return sample(recipe.spec, y, **(recipe.keywords(priors) | kwargs))


def check_arguments(
    spec: Spec,
    y: Any,
    likelihood: str | None = None,
    priors: Priors | None = None,
    draws: int = 1,
    chains: int = 1,
    paths: bool | int = True,
    adjust: str | None = None,
    random_seed: RandomSeed = None,
    **kwargs: Any,
) -> tuple[Recipe, Likelihood, dict[str, Any], int]:
    """Check a call of `sample`; return its recipe, likelihood, priors and path interval."""
    check_spec(spec)
    options = {name: kwargs[name] for name in spec.sampler_options if name in kwargs}
    rest = {name: value for name, value in kwargs.items() if name not in options}
    data = as_data(spec, y)
    paired = bind(spec, data, likelihood, **options)
    check_keywords(paired, rest, [*inspect.signature(sample).parameters, *spec.sampler_options])
    checked = check_priors(paired.parameters, priors)
    check_adjust(paired, adjust)
    recipe = Recipe.of(spec, data, paired, options, checked, adjust)
    if len(recipe.fixed) == len(paired.parameters) and not paired.samples_path:
        raise InputError(
            "priors fixes every parameter, so there is nothing to sample. Give one of them a "
            "distribution, or use svzoo.loglik to score the values."
        )
    generator(random_seed)
    total = check_count("draws", draws) * check_count("chains", chains)
    return recipe, paired, checked, path_interval(paired, paths, total)


def _note_shortfall(fit: xr.DataTree, wanted: int, store: PathStore | None) -> None:
    chains, draws = (fit["posterior"].sizes[dim] for dim in ("chain", "draw"))
    losses = []
    if chains * draws < wanted:
        losses.append(f"it holds {chains} chain(s) of {draws} draws, of {wanted} draws in all")
    if store and store.slots * store.interval < draws:
        losses.append(f"{store.slots} draws a chain have paths and pointwise log-likelihoods")
    fit.attrs["interrupted"] = int(bool(losses))
    if losses:
        message = f"This fit was interrupted: {'; '.join(losses)}."
        warnings.warn(message, ReliabilityWarning, stacklevel=3)
