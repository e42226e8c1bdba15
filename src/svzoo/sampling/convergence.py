"""Tells the user when a fit has not converged, and what to do about it."""

import warnings
from collections.abc import Callable

import arviz as az
import numpy as np
import xarray as xr

from svzoo.errors import ConvergenceWarning

_MOST_RHAT = 1.01
_LEAST_ESS = 400
_MOST_DIVERGENT = 0.01


def check_convergence(fit: xr.DataTree, names: list[str]) -> None:
    """Record ``converged`` and ``diagnosis`` in the fit's attributes, and warn if need be."""
    problems = mixing_problems(fit, names) + _divergences(fit)
    diagnosis = " ".join(problems)
    fit.attrs.update(converged=int(not problems), diagnosis=diagnosis)
    if problems:
        warnings.warn(
            f"This fit is not yet reliable. {diagnosis}", ConvergenceWarning, stacklevel=3
        )


def mixing_problems(fit: xr.DataTree, names: list[str]) -> list[str]:
    """Say how the named variables fall short of convergence, if they do."""
    draws = fit["posterior"].to_dataset()[names]
    if not draws.data_vars:
        return []
    if draws.sizes["draw"] < 8:
        return ["There are too few draws to judge; raise draws to 1000."]
    problems = []
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        ess = _worst(az.ess(draws), np.min)
        rhat = _worst(az.rhat(draws), np.max) if draws.sizes["chain"] > 1 else {}
    if not rhat:
        problems.append("One chain cannot show that it has converged; use chains=4.")
    elif apart := [f"{n} {r:.3f}" for n, r in rhat.items() if not r <= _MOST_RHAT]:
        problems.append(
            f"The chains disagree (R-hat above {_MOST_RHAT}: {', '.join(apart)}). Raise tune and "
            "draws; if R-hat stays high the data do not identify the model, so use a simpler "
            "one or tighter priors."
        )
    if few := [f"{n} {size:.0f}" for n, size in ess.items() if not size >= _LEAST_ESS]:
        problems.append(
            f"There are under {_LEAST_ESS} effective draws ({', '.join(few)}); raise draws."
        )
    return problems


def _worst(statistic: xr.Dataset, pick: Callable[[np.ndarray], float]) -> dict[str, float]:
    return {str(name): float(pick(value.to_numpy())) for name, value in statistic.items()}


def _divergences(fit: xr.DataTree) -> list[str]:
    if "sample_stats" not in fit.children or "diverging" not in fit["sample_stats"]:
        return []
    share = float(fit["sample_stats"]["diverging"].mean())
    if share < _MOST_DIVERGENT:
        return []
    return [f"{share:.1%} of the draws diverged; pass target_accept=0.95 or tighten the priors."]
