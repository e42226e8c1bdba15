"""What estimators share that solve three equations for one OU factor's ξ, ω² and λ."""

from collections.abc import Callable

import numpy as np

from svzoo.core.spec import Spec
from svzoo.data.series import Observed
from svzoo.engines.kalman.likelihood import QuasiLikelihood
from svzoo.errors import InputError
from svzoo.estimation.boundaries import caveats
from svzoo.estimation.estimate import Estimate
from svzoo.estimation.estimators.qml import bind_quasi, with_mean
from svzoo.estimation.sandwich import long_run_covariance
from svzoo.models.ou import OU
from svzoo.numerics.arrays import Params

_LEAST_OBSERVATIONS = 100
_LABELS = np.array(["xi", "omega2", "lam[0]"])


def bind_one_factor(spec: Spec, data: Observed, method: str) -> QuasiLikelihood:
    """Pair the spec with data, if it has those three parameters and no others."""
    names = [p.name for p in spec.list_parameters(spec.likelihoods[0]) if p.forced_value is None]
    if not (spec.jump_law or spec == OU()) or names != ["xi", "omega2", "lam"]:
        raise InputError(
            f"The method {method!r} determines xi, omega2 and one lam, so it fits OU(), GammaOU() "
            f'or InverseGaussianOU() with no options, not {spec!r}; use method="qml".'
        )
    likelihood = bind_quasi(spec, data)
    if (count := np.count_nonzero(likelihood.scored)) < _LEAST_OBSERVATIONS:
        raise InputError(
            f"The method {method!r} needs at least {_LEAST_OBSERVATIONS} observations, and this "
            f'series has {count}; use method="qml".'
        )
    return likelihood


def as_params(values: np.ndarray) -> Params:
    """Name the vector (ξ, ω², λ)."""
    xi, omega2, lam = map(float, values)
    return {"xi": xi, "omega2": omega2, "lam": np.array([lam]), "w": np.ones(1)}


def relative_errors(
    totals: Callable[[np.ndarray], np.ndarray], values: np.ndarray, terms: np.ndarray, step: float
) -> np.ndarray:
    """Return the standard errors of log ``values``, at which the sums of ``terms`` are zero."""
    nudges = np.exp(step * np.eye(3))
    slopes = np.array([totals(values * e) - totals(values / e) for e in nudges]).T / (2 * step)
    try:
        influence = np.linalg.solve(slopes, terms.T).T
    except np.linalg.LinAlgError:
        return np.full(3, np.inf)
    return np.sqrt(np.diag(long_run_covariance(influence)))


def one_factor_estimate(
    spec: Spec,
    likelihood: QuasiLikelihood,
    method: str,
    values: np.ndarray,
    relative: np.ndarray,
    pinned: np.ndarray,
    notes: tuple[str, ...] = (),
) -> Estimate:
    """Assemble the result, from values for a series of mean square 1."""
    values = values * likelihood.level ** np.array([1, 2, 0])
    params = as_params(values)
    errors = as_params(np.where(pinned, np.nan, values * relative)) | {"w": np.zeros(1)}
    boundary = tuple(map(str, _LABELS[pinned]))
    if boundary:
        notes += (f"The equations have no solution inside the range of {', '.join(boundary)}.",)
    found = Estimate(
        spec=spec,
        data=likelihood.data,
        method=method,
        params=params,
        std_errors=errors,
        loglik=likelihood.evaluate(params),
        fixed=("w",),
        boundary=boundary,
        notes=notes + caveats((), errors),
    )
    return with_mean(found, likelihood)
