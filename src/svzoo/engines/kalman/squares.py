"""The Gaussian quasi-likelihood of squared returns or of realized variance."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import override

import numpy as np
import pymc as pm
from pytensor.graph.basic import Variable

from svzoo.core.chart import Chart
from svzoo.core.parameter import Parameter
from svzoo.core.priors import Priors, add_parameter, is_fixed
from svzoo.data.series import Observed
from svzoo.engines.kalman.autocovariance import Autocovariance
from svzoo.engines.kalman.likelihood import NOISE, Nested, QuasiLikelihood
from svzoo.engines.kalman.scales import MEMBERS, scales, spans_half_line
from svzoo.engines.kalman.surface import Surface
from svzoo.engines.kalman.variance_moments import Mixture, realized_variance
from svzoo.mcmc.pymc_internals import change_dist_size
from svzoo.numerics.arrays import Params, Tensor

#: The free variable that holds ξ, ω², κ4 and the noise parameters together, and its dim.
SCALES, SCALES_DIM = "scales", "scale_parameter"
_OPTIONAL = (("kappa4",), ("noise_var", "noise_sq_var"))


@dataclasses.dataclass(frozen=True)
class Dynamics(ABC):
    """A family of autocorrelation functions of spot variance."""

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters of the autocorrelation function."""

    @abstractmethod
    def shape(self, params: Params) -> Mixture:
        """Write the autocorrelation function as a sum of exponentials; it may use ω²/ξ²."""

    @abstractmethod
    def starts(self) -> list[Params]:
        """Return values of `parameters` from which to search for the maximum."""

    def nested(self) -> list[tuple["Dynamics", Callable[[Params], Params]]]:
        """List smaller families, each with the map of its values into this one."""
        return []

    def near(self, params: Params) -> list[Params]:
        """Return changes to a nested optimum that make the larger family's freedom count."""
        return []

    def term_labels(self, terms: int) -> list[str]:
        """Name the component to which each term belongs."""
        return ["variance"] * terms


class SquaresLikelihood(QuasiLikelihood):
    """Scores squared returns or realized variances under any `Dynamics`.

    ``levels`` holds ξ and ω², then κ4 and the two noise parameters if the model has them.
    """

    def __init__(self, data: Observed, dynamics: Dynamics, levels: tuple[Parameter, ...]) -> None:
        super().__init__(data, (*levels[:2], *dynamics.parameters, *levels[2:]), data.squares)
        self.dynamics, self.levels = dynamics, levels
        self.names = {parameter.name for parameter in levels}

    @property
    @override
    def scale(self) -> str:
        squared = self.data.kind == "returns"
        return f"{'squared returns' if squared else 'realized variance'} (Gaussian)"

    @property
    @override
    def identity(self) -> Hashable:
        return self.dynamics, frozenset(self.names)

    @override
    def autocovariance(self, params: Params) -> Autocovariance:
        return realized_variance(params, self.dynamics.shape(params), self._m(params))

    @override
    def term_labels(self, terms: int) -> list[str]:
        noise = [NOISE] if "noise_var" in self.names else []
        return self.dynamics.term_labels(terms - len(noise)) + noise

    def _m(self, params: Params) -> Tensor:
        return params.get("m", self.data.m)

    def _unit_moments(self, params: Params) -> tuple[Tensor, Tensor]:
        """Return what ω² = 1 adds to the variance of the series, and to its first covariance."""
        shape = self.dynamics.shape(params | {"xi": np.float64(1), "omega2": np.float64(1)})
        unit = realized_variance({"xi": 0.0, "omega2": 1.0}, shape, self._m(params))
        return unit.variance, unit.c.sum(axis=0)

    @override
    def starts(self) -> list[Params]:
        return [self._matched(shape) for shape in self.dynamics.starts()]

    def _matched(self, shape: Params) -> Params:
        """Complete a start so that it roughly has the sample's mean, variance and first lag."""
        m, centred = self.data.m, np.nan_to_num(self.series - self.level)
        count = np.count_nonzero(self.scored)
        variance = max(centred @ centred / count, 1e-6 * self.level**2)
        excess = max(variance - 2 * self.level**2 / m, 0.1 * variance)
        unit_variance, unit_lag = self._unit_moments(shape)
        outlets = len(self.names & {"kappa4", "noise_sq_var"})
        explained = centred[1:] @ centred[:-1] / count * unit_variance / unit_lag
        share = np.clip(explained / excess, 0.05, 0.9) if outlets else 1.0
        rest = (1 - share) * excess / max(outlets, 1)
        xi = self.level * (0.9 if "noise_var" in self.names else 1.0)
        values = {
            "xi": xi,
            "omega2": share * excess / unit_variance,
            "kappa4": rest / xi,
            "noise_var": (self.level - xi) / (2 * m),
            "noise_sq_var": rest / (4 * m - 2),
        }
        return shape | {name: values[name] for name in self.names}

    @override
    def nested(self) -> list[Nested]:
        found: list[Nested] = [
            (SquaresLikelihood(self.data, smaller, self.levels), embed)
            for smaller, embed in self.dynamics.nested()
        ]
        for names in _OPTIONAL:
            if names[0] in self.names:
                kept = tuple(p for p in self.levels if p.name not in names)
                zeros = dict.fromkeys(names, 0.0)
                found.append((SquaresLikelihood(self.data, self.dynamics, kept), zeros.__or__))
        return found

    @override
    def near(self, params: Params) -> list[Params]:
        return [params | change for change in self.dynamics.near(params)]

    @override
    def add_parameters(self, priors: Priors) -> Params:
        level = self.shared_level()
        params: Params = {}
        if self.data.m > 1:  # an input, so that any other m reuses the compiled code
            params["m"] = pm.Data("m", np.float64(self.data.m))
        joint = self._joint_priors(priors, level, params)
        for parameter in self.parameters:
            if parameter.name not in joint:
                prior = priors.get(parameter.name)
                params[parameter.name] = add_parameter(parameter, prior, level, params)
        if joint:
            model = pm.modelcontext(None)
            model.add_coord(SCALES_DIM, list(joint))
            variance, first_lag = self._unit_moments(params)
            dist = scales(joint, variance - first_lag, self._m(params))
            vector = model.register_rv(dist, SCALES, dims=(SCALES_DIM,))
            params |= {name: pm.Deterministic(name, vector[i]) for i, name in enumerate(joint)}
        # A user's prior may reach past a bound; an invalid variance makes the kernel reject that.
        for parameter in self.parameters:
            if np.isfinite(parameter.upper) and isinstance(priors.get(parameter.name), Variable):
                inside = parameter.admits(params[parameter.name])
                params["xi"] = pm.math.switch(inside, params["xi"], np.nan)
        return params

    @override
    def starting_values(self, priors: Priors) -> Params:
        """Start at the highest peak: a chain that finds a far lower one never leaves it."""
        starts = self.starts()
        fixed = {name: prior for name, prior in priors.items() if is_fixed(prior)}
        chart = Chart(self.parameters, fixed, starts[0])
        if not chart.free:
            return {}
        # Roughly the default priors.
        centre = starts[0] | {"omega2": self.level**2 / 2}
        spread = dict.fromkeys(centre, 2.0) | {"xi": 1.0, "omega2": 1.5}
        mode = Surface(self, chart, starts[0]).penalized_mode(starts, centre, spread)
        joint = self._joint_priors(priors, self.level, {})
        return mode | {SCALES: np.array([mode[name] for name in joint])}

    def _joint_priors(self, priors: Priors, level: Tensor, earlier: Params) -> dict[str, Tensor]:
        """Collect the priors that can be sampled together: none unless ξ and ω² both can."""
        joint = {}
        for parameter in sorted(self.levels, key=lambda p: MEMBERS.index(p.name)):
            prior = priors.get(parameter.name)
            dist = parameter.default_prior(level, earlier) if prior is None else prior
            if not is_fixed(dist) and spans_half_line(dist):
                joint[parameter.name] = change_dist_size(dist, ())
        return joint if {"xi", "omega2"} <= joint.keys() else {}
