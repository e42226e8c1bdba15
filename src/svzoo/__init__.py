"""A zoo of Bayesian stochastic-volatility models on PyMC."""

import importlib
from typing import Any

__version__ = "0.1.0"

# Names load on first use: importing PyMC takes seconds, which `svzoo --help` should not pay.
_HOMES = {
    "Returns": "data.series",
    "RealizedVariance": "data.series",
    "read": "data.read",
    "read_prices": "data.read",
    "read_series": "data.read",
    "Intraday": "data.intraday.days",
    "realized_covariance": "data.intraday.covariance",
    "example_prices": "datasets",
    "kalman_series": "graph.kalman_series",
    "Spec": "models.base",
    "OU": "models.ou",
    "LongMemory": "models.long_memory",
    "CARMA": "models.carma",
    "LogNormalOU": "models.log_normal_ou",
    "LogNormalSV": "models.log_normal_sv",
    "GammaOU": "models.gamma_ou",
    "InverseGaussianOU": "models.inverse_gaussian_ou",
    "TemperedStableOU": "models.tempered_stable_ou",
    "GIGOU": "models.gig_ou",
    "LevyOU": "models.levy_ou",
    "FactorOU": "models.factor_ou",
    "simulate_levy_prices": "models.simulators",
    "simulate_trades": "models.simulators",
    "simulate_bivariate_ou": "models.simulators",
    "sample": "inference.sample",
    "sample_many": "inference.many",
    "loglik": "inference.loglik",
    "qml": "inference.quasi_ml",
    "estimate": "inference.estimate",
    "Estimate": "inference.result",
    "normality_test": "inference.ruiz",
    "asymptotic_errors": "inference.ruiz",
    "save": "inference.saving",
    "load": "inference.saving",
    "variance_estimates": "evaluation.variance_estimates",
    "news_impact": "evaluation.variance_estimates",
    "implied_moments": "evaluation.implied",
    "arma_form": "evaluation.implied",
    "jumps": "evaluation.jumps",
    "forecast": "evaluation.forecast",
    "option_price": "evaluation.options",
    "check_against_qml": "evaluation.qml_check",
    "compare": "evaluation.compare",
    "predictive_scores": "evaluation.scores",
    "particle_filter": "evaluation.filtering",
    "residuals": "evaluation.filtering",
    "loglik_profile": "evaluation.filtering",
    "backtest": "evaluation.backtest",
    "Backtest": "evaluation.backtest_result",
    "covariances": "evaluation.covariances",
    "marginal_fits": "evaluation.marginal",
    "InputError": "errors",
    "SvzooWarning": "errors",
    "ConvergenceWarning": "errors",
    "DataWarning": "errors",
    "ReliabilityWarning": "errors",
}
__all__ = [*_HOMES, "plots"]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("svzoo.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'svzoo' has no attribute {name!r}")
    return getattr(importlib.import_module(f"svzoo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
