from . import plots
from .data.intraday.covariance import realized_covariance
from .data.intraday.days import Intraday
from .data.read import read, read_prices, read_series
from .data.series import RealizedVariance, Returns
from .datasets import example_prices
from .errors import ConvergenceWarning, DataWarning, InputError, ReliabilityWarning, SvzooWarning
from .evaluation.backtest import backtest
from .evaluation.compare import compare
from .evaluation.covariances import covariances
from .evaluation.filtering import loglik_profile, particle_filter, residuals
from .evaluation.forecast import forecast
from .evaluation.implied import arma_form, implied_moments
from .evaluation.jumps import jumps
from .evaluation.marginal import marginal_fits
from .evaluation.options import option_price
from .evaluation.qml_check import check_against_qml
from .evaluation.scores import predictive_scores
from .evaluation.summary import summary
from .evaluation.variance_estimates import news_impact, variance_estimates
from .graph.kalman_series import kalman_series
from .inference.estimate import estimate
from .inference.loglik import loglik
from .inference.many import sample_many
from .inference.quasi_ml import qml
from .inference.ruiz import asymptotic_errors, normality_test
from .inference.sample import sample
from .inference.saving import load, save
from .models.base import Spec
from .models.carma import CARMA
from .models.factor_ou import FactorOU
from .models.gamma_ou import GammaOU
from .models.gig_ou import GIGOU
from .models.inverse_gaussian_ou import InverseGaussianOU
from .models.levy_ou import LevyOU
from .models.log_normal_ou import LogNormalOU
from .models.log_normal_sv import LogNormalSV
from .models.long_memory import LongMemory
from .models.ou import OU
from .models.simulators import simulate_bivariate_ou, simulate_levy_prices, simulate_trades
from .models.tempered_stable_ou import TemperedStableOU

__version__: str
__all__ = [
    "CARMA",
    "GIGOU",
    "OU",
    "ConvergenceWarning",
    "DataWarning",
    "FactorOU",
    "GammaOU",
    "InputError",
    "Intraday",
    "InverseGaussianOU",
    "LevyOU",
    "LogNormalOU",
    "LogNormalSV",
    "LongMemory",
    "RealizedVariance",
    "ReliabilityWarning",
    "Returns",
    "Spec",
    "SvzooWarning",
    "TemperedStableOU",
    "arma_form",
    "asymptotic_errors",
    "backtest",
    "check_against_qml",
    "compare",
    "covariances",
    "estimate",
    "example_prices",
    "forecast",
    "implied_moments",
    "jumps",
    "kalman_series",
    "load",
    "loglik",
    "loglik_profile",
    "marginal_fits",
    "news_impact",
    "normality_test",
    "option_price",
    "particle_filter",
    "plots",
    "predictive_scores",
    "qml",
    "read",
    "read_prices",
    "read_series",
    "realized_covariance",
    "residuals",
    "sample",
    "sample_many",
    "save",
    "simulate_bivariate_ou",
    "simulate_levy_prices",
    "simulate_trades",
    "summary",
    "variance_estimates",
]
