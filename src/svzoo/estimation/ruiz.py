"""Ruiz's (1994) asymptotic standard errors and test of normality, for ``LogNormalSV``."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from svzoo.arguments import check_choice, check_count
from svzoo.core.spec import Spec, check_params, check_spec
from svzoo.engines.kalman.log_square_moments import qml_covariance
from svzoo.errors import InputError
from svzoo.estimation.estimate import Estimate
from svzoo.estimation.estimators.qml import qml
from svzoo.models.log_normal_sv import LogNormalSV


class NormalityTest(NamedTuple):
    """A quasi-likelihood-ratio test of normal against Student-t errors.

    Attributes
    ----------
    statistic, p_value : float
        Twice the gain in quasi-log-likelihood, and its tail probability under ½χ²₀ + ½χ²₁.
    robust_p_value : float
        The same after scaling the statistic for the kurtosis of log ε², which Ruiz's test
        leaves out, so that hers rejects normal errors too often.
    normal, student : Estimate
        The two fits.
    """

    statistic: float
    p_value: float
    robust_p_value: float
    normal: Estimate
    student: Estimate


def normality_test(spec: Spec, y: Any) -> NormalityTest:
    """Test normal errors, which lie on the boundary of the Student-t model.

    Parameters
    ----------
    spec : LogNormalSV
        Gives the dynamics; its ``errors`` do not matter.
    y : Returns or array_like
        The series.

    Returns
    -------
    NormalityTest
        The ``statistic``, its ``p_value`` and ``robust_p_value``, and both fits.
    """
    spec = check_log_normal(spec, "normality_test")
    normal = qml(dataclasses.replace(spec, errors="normal"), y)
    if normal.data.kind != "returns":
        raise InputError("normality_test is about the errors of returns; give it returns.")
    student = qml(dataclasses.replace(spec, errors="student"), normal.data)
    statistic = 0.0 if "df" in student.boundary else max(2 * (student.loglik - normal.loglik), 0.0)
    # The statistic is χ² times the ratio of the noise variance's true to its Gaussian variance.
    true, gaussian = (
        qml_covariance(normal.params, True, kurtosis=k)[-1, -1] for k in (True, False)
    )
    tails = stats.chi2.sf([statistic, statistic * gaussian / true], 1) / (2 if statistic else 1)
    return NormalityTest(statistic, float(tails[0]), float(tails[1]), normal, student)


def asymptotic_errors(
    spec: Spec, params: Mapping[str, Any], n: int, *, df_known: bool = False
) -> dict[str, float]:
    """Compute the standard errors that QML has in large samples, if the model is true.

    Parameters
    ----------
    spec : LogNormalSV
        The model.
    params : dict
        The true values, or estimates; ``h_mean`` and ``rho`` do not matter and may be left out.
    n : int
        The number of returns.
    df_known : bool
        Whether the degrees of freedom of Student-t errors are held fixed in the fit.

    Returns
    -------
    dict
        For ``phi`` (if stationary), ``sigma_eta`` and its square ``sigma2_eta``; if the degrees
        of freedom are estimated, also for ``df`` and the variance of log ε², ``sigma2_xi``.
    """
    spec = check_log_normal(spec, "asymptotic_errors")
    check_choice("df_known", df_known, (False, True))
    given = {"h_mean": 0.0, **params} if isinstance(params, Mapping) else params
    values = check_params(spec, given, "quasi")
    if values.get("phi") == 0 and "df" in values and not df_known:
        raise InputError("At phi = 0 nothing tells the signal from the noise; set df_known=True.")
    estimate_noise = "df" in values and not df_known
    names = ["phi"] * ("phi" in values) + ["sigma2_eta"] + ["sigma2_xi"] * estimate_noise
    variances = np.diag(qml_covariance(values, estimate_noise)) / check_count("n", n)
    errors = dict(zip(names, np.sqrt(variances).tolist(), strict=True))
    errors["sigma_eta"] = errors["sigma2_eta"] / (2 * values["sigma_eta"])
    if estimate_noise:
        errors["df"] = float(-2 * errors["sigma2_xi"] / special.polygamma(2, values["df"] / 2))
    return errors


def check_log_normal(spec: Spec, purpose: str) -> LogNormalSV:
    """Refuse any other spec."""
    check_spec(spec)
    if not isinstance(spec, LogNormalSV):
        raise InputError(f"{purpose} is for svzoo.LogNormalSV(), not {spec!r}.")
    return spec
