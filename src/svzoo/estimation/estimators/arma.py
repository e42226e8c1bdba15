"""Nagakura and Watanabe's (2011) indirect estimator: fit an ARMA(1,2), then solve for the model."""

import warnings
from typing import override

import numpy as np

from svzoo.core.parameter import Parameter
from svzoo.core.spec import Spec
from svzoo.data.series import Observed
from svzoo.engines.kalman.autocovariance import Autocovariance
from svzoo.engines.kalman.likelihood import QuasiLikelihood
from svzoo.engines.kalman.variance_moments import Mixture, realized_variance
from svzoo.errors import ConvergenceWarning, InputError, ReliabilityWarning
from svzoo.estimation.estimate import Estimate, estimator, plain
from svzoo.estimation.estimators.qml import with_mean
from svzoo.estimation.sandwich import jacobians, long_run_covariance, sandwich
from svzoo.estimation.search import maximize
from svzoo.models.ou import OU
from svzoo.numerics.arrays import Params

_RANGES = {
    "mean": (0.0, np.inf),
    "variance": (0.0, np.inf),
    "phi": (0.0, 1.0),
    "partial1": (-1.0, 1.0),
    "partial2": (-1.0, 1.0),
}
_FAULTS = {
    "omega2": "omega2 is negative, as the fitted autocovariances beyond lag 1 are",
    "noise_sq_var": (
        "noise_sq_var is negative, as the first autocovariance is below what later ones imply"
    ),
    "noise_var": (
        "the square of noise_var is negative, as the series varies more than the variance and the "
        "noise's first autocovariance explain, so noise_var and xi have no solution"
    ),
    "xi": "xi is negative, as the noise that the variance implies exceeds the series' mean",
}


class _Arma12(QuasiLikelihood):
    """An invertible ARMA(1,2), with its MA part given by partial autocorrelations."""

    def __init__(self, data: Observed) -> None:
        ranges = tuple(Parameter(n, n, lambda *_: None, *limits) for n, limits in _RANGES.items())
        super().__init__(data, ranges)

    @override
    def autocovariance(self, params: Params) -> Autocovariance:
        phi, scale, second = params["phi"], params["variance"], params["partial2"]
        psi1 = phi + params["partial1"] * (1 + second)
        psi2 = phi * psi1 + second
        tail = psi2**2 / (1 - phi**2)
        at_lag_1 = psi1 + psi1 * psi2 + phi * tail
        decaying = psi2 / phi + psi1 * psi2 + phi * tail
        c, rates = scale * np.stack([decaying, at_lag_1 - decaying]), np.stack([phi, 0 * phi])
        return Autocovariance(params["mean"], scale * (1 + psi1**2 + tail), c, rates, 0.0, 0, 0)

    @override
    def starts(self) -> list[Params]:
        base = {"mean": self.level, "variance": np.nanvar(self.series), "partial2": 0.0}
        return [base | {"phi": a, "partial1": -b} for a, b in [(0.97, 0.85), (0.9, 0.5), (0.5, 0)]]


def solve_reduced_form(moments: Autocovariance, m: int) -> Params:
    """Invert the moments of a one-factor model with noise (their Proposition 1).

    ``noise_var`` is NaN where its square comes out negative.
    """
    lam = -np.log(moments.phi[:1])
    unit = realized_variance({"xi": 0.0, "omega2": 1.0}, Mixture(np.ones_like(lam), lam), m)
    omega2, square_variance = moments.c[0] / unit.c[0], moments.c[1]
    rest = moments.variance - omega2 * unit.variance - (4 * m - 2) * square_variance
    square = (2 * moments.mean**2 / m - rest) / (4 * m)
    level = np.sqrt(square * np.where(np.real(square) >= 0, 1.0, np.nan))
    return {
        "xi": moments.mean - 2 * m * level,
        "omega2": omega2,
        "lam": lam,
        "w": np.ones_like(lam),
        "noise_var": level,
        "noise_sq_var": square_variance,
    }


@estimator("arma")
def fit_through_arma(spec: Spec, data: Observed) -> Estimate:
    """Estimate ``OU(noise=True)`` without constraining its variances to be positive."""
    if spec != OU(noise=True):
        raise InputError(
            f"The ARMA(1,2) form identifies OU(noise=True) only, not {spec!r}; use svzoo.qml."
        )
    likelihood = _Arma12(data)
    best = maximize(likelihood, {})
    if not best.converged:
        message = "The ARMA(1,2) fit did not settle; use svzoo.qml."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)

    def solve(point: np.ndarray) -> Params:
        return solve_reduced_form(
            likelihood.autocovariance(best.surface.chart.to_params(point)), data.m
        )

    gradients, information = best.surface.gradients(best.point)
    covariance, _ = sandwich(information, long_run_covariance(gradients))
    params = plain(solve(best.point))
    errors = {
        name: np.sqrt(np.abs(np.einsum("...i,ij,...j->...", slopes, covariance, slopes)))
        for name, slopes in jacobians(solve, best.point).items()
    }
    notes = _explain(params)
    for note in notes:
        warnings.warn(note, ReliabilityWarning, stacklevel=3)
    found = Estimate(
        spec=spec,
        data=data,
        method="arma",
        params=params,
        std_errors=plain(errors),
        loglik=best.value,
        fixed=("w",),
        converged=best.converged,
        notes=notes,
    )
    return with_mean(found, likelihood)


def _explain(params: Params) -> tuple[str, ...]:
    faults = [
        words
        for name, words in _FAULTS.items()
        if params[name] < 0 or (name == "noise_var" and np.isnan(params[name]))
    ]
    if not faults:
        return ()
    return (
        f"No model has the fitted ARMA(1,2) form: {'; '.join(faults)}. The noise is identified "
        "only by a tiny part of the first autocovariance, so sampling error often causes this. "
        "svzoo.qml estimates the same model with its variances kept non-negative.",
    )
