"""A Gaussian quasi-likelihood: any series scored by its mean and autocovariance alone."""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, ClassVar, NamedTuple, override

import numpy as np
import pymc as pm
import pytensor

from svzoo.core.error_laws import Errors
from svzoo.core.likelihood import OBSERVED, Likelihood
from svzoo.core.parameter import Parameter
from svzoo.core.predictions import Ahead, Forward, OneStep, Plan
from svzoo.data.series import Observed
from svzoo.engines.kalman import linear_filter
from svzoo.engines.kalman.autocovariance import Autocovariance
from svzoo.engines.kalman.kernels import kalman
from svzoo.engines.kalman.kernels.smoother import PREDICTED, SMOOTHED
from svzoo.engines.kalman.linear_forecasts import FLOOR, LinearForecasts
from svzoo.engines.kalman.op import gaussian_series
from svzoo.mcmc.independence import sampler_keywords
from svzoo.mcmc.mixture_proposal import fit_mixture
from svzoo.numerics.arrays import Params

#: The label of a term that is part of the series but not of the variance.
NOISE = "noise"

#: A smaller model, and the map from its values to equivalent values of the larger one.
type Nested = tuple["QuasiLikelihood", Callable[[Params], Params]]
# Below this, the mixture has not captured the posterior, and NUTS takes over.
_LEAST_EFFICIENCY = 0.005


class Signal(NamedTuple):
    """Best linear estimates of the variance (or its logarithm), and their mean squared errors."""

    estimate: np.ndarray
    mse: np.ndarray


class QuasiLikelihood(Likelihood):
    """Scores ``series``, a transform of the data with one value a date, as if it were Gaussian.

    A subclass supplies `autocovariance` and `starts`. The terms of the autocovariance that are
    not labelled `NOISE` add up to the signal: the variance integrated over a period, or its log.
    """

    name = "quasi"
    is_linear = True
    #: Whether the signal is the logarithm of the variance.
    log_signal: ClassVar[bool] = False
    #: Whether `autocovariance` is analytic on complex arrays; if not, QML uses central differences.
    complex_step: ClassVar[bool] = True
    #: Added to the pointwise terms, to make them densities of `scale`.
    log_jacobian: np.ndarray | float = 0.0

    def __init__(
        self, data: Observed, parameters: tuple[Parameter, ...], series: np.ndarray
    ) -> None:
        super().__init__(data, parameters)
        self.series = np.array(series, dtype=float)
        self.level = data.variance_level

    @abstractmethod
    def autocovariance(self, params: Params) -> Autocovariance:
        """Return the moments of `series`; `autocovariance.py` has the conventions."""

    @abstractmethod
    def starts(self) -> list[Params]:
        """Return points, inside the bounds, from which to search for the maximum."""

    def nested(self) -> list[Nested]:
        """List the next smaller models, from whose optima the search also starts."""
        return []

    def near(self, params: Params) -> list[Params]:
        """Return further starts around a nested optimum, which is itself often a saddle."""
        return []

    @property
    def identity(self) -> Hashable:
        """Equal for two likelihoods of one series if they are the same model."""
        return type(self), tuple((p.name, p.size) for p in self.parameters)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the estimates should know about the data."""
        return ()

    def transform(self, values: np.ndarray) -> np.ndarray:
        """Map values of the data's kind to those of `series`: squares, or their logarithms."""
        squares = values**2 if self.data.kind == "returns" else values
        with np.errstate(divide="ignore"):
            return np.log(squares) if self.log_signal else squares

    def term_labels(self, terms: int) -> list[str]:
        """Name the component to which each term of the autocovariance belongs."""
        return ["variance"] * terms

    @property
    @override
    def scored(self) -> np.ndarray:
        return ~np.isnan(self.series)

    @override
    def sample_defaults(self) -> dict[str, Any]:
        return sampler_keywords(_LEAST_EFFICIENCY, tune=20, fit=fit_mixture, tries=(6, 40))

    @override
    def observe(self, params: Params) -> None:
        model = pm.modelcontext(None)
        _, _, c, phi, _ = self.moments_at(self.starts()[0]).kernel_arguments()
        dist = gaussian_series(
            self.autocovariance(params),
            model.dim_lengths["time"],
            general=bool(kalman.needs_general(self.series, c, phi)),
        )
        # A shared variable keeps the values out of the compiled code, and NaN from being imputed.
        observed = pytensor.shared(self.series, name="quasi_series")
        model.register_rv(dist, OBSERVED, observed=observed, dims=("time",))

    def moments_at(self, params: Params) -> Autocovariance:
        """Return `autocovariance` at plain numbers; names that it does not use are passed over."""
        return self.autocovariance(self.own_values(params))

    def own_values(self, params: Params) -> Params:
        """Pick this likelihood's parameters, as arrays."""
        return {
            p.name: np.asarray(params.get(p.name, p.forced_value), dtype=float)
            for p in self.parameters
        }

    @override
    def evaluate(self, params: Params, particles: int = 0, rng: Any = None) -> float:
        arguments = self.moments_at(params).kernel_arguments()
        return float(kalman.value_and_gradient(self.series, *arguments)[0])

    def innovations(self, params: Params) -> linear_filter.Innovations:
        """Return the one-step prediction errors of `series`, and their variances."""
        return linear_filter.innovations(self.series, self.moments_at(params))

    def signal_terms(self, moments: Autocovariance) -> np.ndarray:
        """Mark with ones the terms that make up the signal."""
        return np.array([label != NOISE for label in self.term_labels(len(moments.c))], float)

    def predict(self, params: Params, horizon: int = 0) -> Signal:
        """Predict the signal at each date from earlier dates, then ``horizon`` dates past the end.

        `expected_variance` and `variance_at` turn the result into variances.
        """
        moments = self.moments_at(params)
        padded = np.concatenate([self.series, np.full(horizon, np.nan)])
        found = linear_filter.states(padded, moments, self.signal_terms(moments)[None])
        return Signal(found.estimate[PREDICTED, 0], found.mse[PREDICTED, 0])

    def expected_variance(self, signal: Signal) -> np.ndarray:
        """Return the point estimate of integrated variance; a linear one can be negative."""
        return np.exp(signal.estimate + signal.mse / 2) if self.log_signal else signal.estimate

    def variance_at(self, signal: Signal, shock: np.ndarray | float) -> np.ndarray:
        """Map standard normal shocks to log-normal variances with the estimate's two moments."""
        if self.log_signal:
            return np.exp(signal.estimate + np.sqrt(signal.mse) * shock)
        mean = np.maximum(signal.estimate, FLOOR * self.level)
        log_variance = np.log1p(signal.mse / mean**2)
        return mean * np.exp(np.sqrt(log_variance) * shock - log_variance / 2)

    @override
    def describe_draw(
        self, params: Params, latent: dict[str, np.ndarray], rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        moments = self.moments_at(params)
        terms = self.signal_terms(moments)
        found = linear_filter.states(self.series, moments, terms[None])
        smoothed = Signal(found.estimate[SMOOTHED, 0], found.mse[SMOOTHED, 0])
        shocks = linear_filter.smoothing_shocks(moments, terms, len(self.series), rng)
        return {
            "integrated_variance": self.variance_at(smoothed, shocks),
            "log_likelihood": found.left_out.log_density + self.log_jacobian,
        }

    @override
    def one_step(self, params: Params, plan: Plan, rng: np.random.Generator) -> OneStep:
        return self._forecasts(params).one_step(self.data.values, plan.start)

    @override
    def forward(self, params: Params, plan: Plan, rng: np.random.Generator) -> Forward:
        return self._forecasts(params).forward(self.data.values, plan, rng)

    @override
    def simulate_ahead(
        self, draw: Params, seen: int, horizon: int, paths: int, rng: np.random.Generator
    ) -> Ahead:
        return self._forecasts(draw, horizon).ahead(seen, paths, rng)

    def _forecasts(self, params: Params, extra: int = 0) -> LinearForecasts:
        moments = self.moments_at(params)
        errors = Errors(self.data.kind == "returns", self.data.m, float(params.get("df", np.inf)))
        signal = self.signal_terms(moments)
        return LinearForecasts(self.series, moments, signal, errors, self.log_signal, extra)
