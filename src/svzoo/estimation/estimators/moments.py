"""Ruiz's (1994, §4.1) method of moments for a random-walk log variance."""

import numpy as np

from svzoo.core.spec import Spec
from svzoo.data.checks import MIN_OBSERVATIONS
from svzoo.data.series import Observed
from svzoo.errors import InputError
from svzoo.estimation.estimate import Estimate, estimator
from svzoo.estimation.estimators.qml import bind_quasi, with_mean
from svzoo.models.log_normal_sv import LogNormalSV


@estimator("moments")
def fit_moments(spec: Spec, data: Observed) -> Estimate:
    """Take σ²_η to be the sample variance of Δ log y², less the noise's share π²."""
    if spec != LogNormalSV(dynamics="random_walk") or data.kind != "returns":
        raise InputError(
            'The method of moments fits LogNormalSV(dynamics="random_walk") to returns, not '
            f'{spec!r} to {data.kind}; use method="gmm" or "qml".'
        )
    likelihood = bind_quasi(spec, data)
    steps = np.diff(likelihood.series)
    count, neighbours = np.isfinite(steps).sum(), np.isfinite(steps[1:] + steps[:-1]).sum()
    if count < MIN_OBSERVATIONS - 1:
        raise InputError(
            f'Only {count} pairs of consecutive returns are present and not zero; use method="qml".'
        )
    raw = float(np.nanvar(steps) - np.pi**2)
    innovation = max(raw, 0.0)
    # Neighbouring squares share a noise term, so their covariance is 3π⁴/2. Ruiz leaves it out.
    each = 2 * ((innovation + np.pi**2) ** 2 + np.pi**4) + 3 * np.pi**4 * neighbours / count
    error, params = float(np.sqrt(each / count)), {"sigma_eta": innovation**0.5}
    note = (
        f"The moment estimate of sigma_eta squared is {raw:.4g}, with standard error {error:.4g}."
    )
    found = Estimate(
        spec=spec,
        data=data,
        method="moments",
        params=params,
        std_errors={"sigma_eta": error / (2 * params["sigma_eta"]) if raw > 0 else np.nan},
        loglik=likelihood.evaluate(params),
        boundary=() if raw > 0 else ("sigma_eta",),
        notes=(note,),
    )
    return with_mean(found, likelihood)
