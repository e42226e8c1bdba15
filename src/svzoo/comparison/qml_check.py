"""Lines a posterior up against the quasi-maximum likelihood estimates of the same model."""

import numpy as np
import pandas as pd
import xarray as xr

from svzoo.core.parameter import Parameter
from svzoo.core.spec import bind
from svzoo.estimation.estimate import elements
from svzoo.estimation.estimators.qml import qml
from svzoo.storage.recipe import Recipe

#: A posterior mean further than this from QML, in QML's standard errors, disagrees with it.
LIMIT = 2.0
_COLUMNS = ["posterior_mean", "posterior_sd", "qml", "qml_se", "distance", "verdict"]


def check_against_qml(fit: xr.DataTree) -> pd.DataFrame:
    """Compare a posterior with QML, which needs only the model's second-order properties.

    For an exact fit, disagreement suggests that the assumed law does not suit the data. For a
    quasi-posterior it points to the prior, or to a second mode. Parameters that the priors
    fixed are held at the same values in QML.

    Parameters
    ----------
    fit : xarray.DataTree
        A result of `svzoo.sample`.

    Returns
    -------
    pandas.DataFrame
        A row for each free parameter that the two share: ``posterior_mean``, ``posterior_sd``,
        ``qml``, its sandwich error ``qml_se``, the ``distance`` from QML to the posterior mean
        in those errors, and a ``verdict`` in words.
    """
    recipe = Recipe.read(fit)
    parameters = bind(recipe.spec, recipe.data, "quasi").parameters
    fixed = {p.name: recipe.fixed[p.name] for p in parameters if p.name in recipe.fixed}
    estimate = qml(recipe.spec, recipe.data, fixed=fixed)
    posterior, rows = fit["posterior"].to_dataset(), {}
    for parameter in parameters:
        name = parameter.name
        if name in estimate.fixed or name not in posterior:
            continue
        means = np.ravel(posterior[name].mean(("chain", "draw")))
        spreads = np.ravel(posterior[name].std(("chain", "draw")))
        errors = np.ravel(estimate.std_errors[name])
        for j, (label, value) in enumerate(elements(name, estimate.params[name])):
            distance = (means[j] - value) / errors[j] if 0 < errors[j] < np.inf else np.nan
            words = _verdict(parameter, means[j], value, errors[j])
            rows[label] = (means[j], spreads[j], value, errors[j], distance, words)
    return pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS).rename_axis("parameter")


def _verdict(parameter: Parameter, mean: float, value: float, error: float) -> str:
    if np.isnan(error):
        return "QML is too weak to tell: its estimate is on a boundary"
    upper = 1.0 if parameter.constraint == "simplex" else parameter.upper
    edge = min(parameter.lower, upper, key=lambda edge: abs(value - edge))
    room, distance = abs(value - edge), abs(mean - value)
    if not 0 < error < room:
        return "QML is too weak to tell: a bound is within one standard error"
    if distance <= LIMIT * error:
        return "agrees"
    # Near a bound the estimator is skewed, so a gap must also show on the log scale.
    if np.isfinite(room) and room < abs(mean - edge) < room * np.exp(LIMIT * error / room):
        return "QML is too weak to tell: the gap is within its error on the log scale"
    side = "above" if mean > value else "below"
    return f"disagrees: the posterior is {distance / error:.1f} standard errors {side} QML"
