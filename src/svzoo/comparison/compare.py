"""Ranks fits of one series by how well they predict it."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, special

from svzoo.arguments import check_choice
from svzoo.comparison.predictive_scores import METHODS, predictive_scores
from svzoo.errors import InputError, ReliabilityWarning
from svzoo.storage.recipe import Recipe


def compare(
    fits: Mapping[str, xr.DataTree | xr.Dataset], method: str | None = None, **options: Any
) -> pd.DataFrame:
    """Compare fits of one series by their expected log predictive density (elpd).

    Parameters
    ----------
    fits : dict
        Maps a name to a result of `svzoo.sample`, or of `svzoo.predictive_scores`.
    method : {"loo", "waic", "lfo"}, optional
        Leave-one-out, WAIC or leave-future-out. By default that of any scores in ``fits``, or
        else ``"loo"``. Only ``"lfo"`` puts quasi-likelihoods of squares on the exact ones' scale.
    **options
        Keywords of `svzoo.predictive_scores`, such as ``refit``, ``start`` and ``random_seed``.

    Returns
    -------
    pandas.DataFrame
        A row for each fit, best first within each ``scale``, which names the quantity whose
        density is scored. Rows of different scales cannot be set against each other.
        ``rank``, ``elpd_diff`` with its standard error ``dse``, and the stacking ``weight``
        hold within a scale, on the ``dates`` that all its fits score. ``elpd`` has the standard
        error ``se``; ``p`` is the effective number of parameters; ``high_k`` counts dates whose
        importance weights are unreliable, and ``refits`` the times that the model was refitted.

    Warns
    -----
    ReliabilityWarning
        If the fits have different scales, some k is high, or a fit drew a `ConvergenceWarning`.
    """
    scores = scores_by_name(fits, method, **options)
    scales: dict[str, dict[str, xr.Dataset]] = {}
    for name, each in scores.items():
        scales.setdefault(each.attrs["scale"], {})[name] = each
    # The scale of the data themselves has the shortest name, so it comes first.
    table = pd.concat([_rank(scale, scales[scale]) for scale in sorted(scales, key=len)])
    table.attrs["method"] = next(iter(scores.values())).attrs["method"]
    _warn_of_limits(table, scores)
    return table


def scores_by_name(
    fits: Mapping[str, xr.DataTree | xr.Dataset], method: str | None, **options: Any
) -> dict[str, xr.Dataset]:
    """Score fits of one series by one method; scores among them are taken as they are."""
    _check_comparable(fits)
    method = _common_method(fits, method)
    return {
        name: fit if isinstance(fit, xr.Dataset) else predictive_scores(fit, method, **options)
        for name, fit in fits.items()
    }


def stacking_weights(elpd: np.ndarray) -> np.ndarray:
    """Find the mixture of the rows' predictive densities that scores best (Yao et al. 2018)."""
    densities = special.softmax(elpd, axis=0) + 1e-300

    # At the optimum of this unconstrained form the weights sum to 1.
    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        mixed = weights @ densities
        return weights.sum() - np.log(mixed).mean(), 1 - (densities / mixed).mean(axis=1)

    count, tolerances = len(elpd), {"ftol": 1e-15, "gtol": 1e-10}
    start, bounds = np.full(count, 1 / count), [(1e-12, None)] * count
    weights = optimize.minimize(loss, start, jac=True, bounds=bounds, options=tolerances).x
    return (weights / weights.sum()).round(10)


def _rank(scale: str, scores: dict[str, xr.Dataset]) -> pd.DataFrame:
    def stacked(name: str) -> np.ndarray:
        return np.array([each[name].to_numpy() for each in scores.values()])

    common = ~np.isnan(stacked("elpd")).any(axis=0)
    if common.sum() < 2:
        raise InputError("These fits score fewer than two dates in common; use an earlier start.")
    elpd = stacked("elpd")[:, common]
    differences = elpd - elpd[elpd.sum(axis=1).argmax()]
    limits = np.array([[each.attrs["good_k"]] for each in scores.values()])
    unreliable = (stacked("pareto_k") > limits) & ~stacked("refitted")
    columns = {
        "elpd_diff": differences.sum(axis=1),
        "dse": np.sqrt(common.sum() * differences.var(axis=1)),
        "weight": stacking_weights(elpd),
        "elpd": elpd.sum(axis=1),
        "se": np.sqrt(common.sum() * elpd.var(axis=1, ddof=1)),
        "p": stacked("p")[:, common].sum(axis=1),
        "high_k": unreliable[:, common].sum(axis=1),
        "refits": stacked("refitted").sum(axis=1),
        "dates": common.sum(),
        "scale": scale,
    }
    table = pd.DataFrame(columns, list(scores)).sort_values("elpd", ascending=False, kind="stable")
    table.insert(0, "rank", np.arange(len(table)))
    return table


def _common_method(fits: Mapping[str, Any], method: str | None) -> str:
    used = {fit.attrs["method"] for fit in fits.values() if isinstance(fit, xr.Dataset)}
    if method is not None:
        check_choice("method", method, METHODS)
        used.add(method)
    if len(used) > 1:
        raise InputError(
            f"Scores by {' and '.join(sorted(used))} cannot be compared; use one method for all."
        )
    return used.pop() if used else "loo"


def _series_of(name: str, fit: Any) -> xr.Dataset:
    if isinstance(fit, xr.Dataset) and "elpd" in fit and "method" in fit.attrs:
        return fit
    try:
        Recipe.read(fit)
    except InputError as error:
        raise InputError(f"{name!r} cannot be compared. {error}") from None
    return fit["series"].to_dataset()


def _check_comparable(fits: Any) -> None:
    """Refuse anything but named fits, or scores, of one series in the same units."""
    if not isinstance(fits, Mapping) or isinstance(fits, xr.DataTree | xr.Dataset) or not fits:
        raise InputError(
            'fits must be a dict of names and fits, such as {"one": fit1, "two": fit2}.'
        )
    (first, reference), *others = [(name, _series_of(name, fit)) for name, fit in fits.items()]
    for name, other in others:
        if reason := _difference(reference, other):
            raise InputError(
                f"{first!r} and {name!r} cannot be compared, as {reason}. Predictive densities "
                "rank only models of the same numbers: fit every model to one series."
            )


def _difference(one: xr.Dataset, two: xr.Dataset) -> str | None:
    """Say how two series differ, if they do."""
    kinds = [str(each.attrs["kind"]).replace("_", " ") for each in (one, two)]
    if kinds[0] != kinds[1]:
        return f"one is a fit of {kinds[0]} and the other of {kinds[1]}"
    a, b = one["observed"].to_numpy(), two["observed"].to_numpy()
    if a.shape != b.shape:
        return f"their series differ in size ({a.size} and {b.size} values)"
    if (np.isnan(a) != np.isnan(b)).any():
        return "different dates are missing from their series"
    a, b = np.nan_to_num(a), np.nan_to_num(b)
    close = {"rtol": 1e-6, "atol": 1e-9 * np.abs(a).max()}
    if not np.allclose(b, a, **close):
        factor = np.abs(b).sum() / np.abs(a).sum()
        if np.allclose(b / factor, a, **close):
            return f"their units differ: the second series is {factor:.6g} times the first"
        row = int(np.argwhere(~np.isclose(b, a, **close))[0, 0])
        return f"their values differ, first in row {row}"
    if one.attrs.get("m") != two.attrs.get("m"):
        return f"one has m={one.attrs['m']} and the other m={two.attrs['m']}"
    units = {each.attrs.get("return_units", "unknown") for each in (one, two)} - {"unknown"}
    return "one is in percent and the other in decimal units" if len(units) > 1 else None


def _warn_of_limits(table: pd.DataFrame, scores: dict[str, xr.Dataset]) -> None:
    messages = []
    if (scales := table["scale"].unique()).size > 1:
        messages.append(
            f"These fits score different quantities ({'; '.join(scales)}), so they are ranked "
            'only within each scale. method="lfo" puts them on one.'
        )
    if high := [f"{name!r} ({count})" for name, count in table["high_k"].items() if count]:
        remedy = 'method="loo" with refit=True' if table.attrs["method"] == "waic" else "refit=True"
        messages.append(
            f"Some dates have a high Pareto k, so elpd may be off for {', '.join(high)}. "
            f"Use {remedy} if that could change the ranking."
        )
    if unsettled := [repr(name) for name, each in scores.items() if not each.attrs["converged"]]:
        messages.append(
            f"A fit or refit of {', '.join(unsettled)} has too few effective draws, or chains that "
            "disagree, so its scores may be off. Sample with more draws."
        )
    for message in messages:
        warnings.warn(message, ReliabilityWarning, stacklevel=3)
