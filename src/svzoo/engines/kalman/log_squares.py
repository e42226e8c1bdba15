"""Ruiz's (1994) Gaussian quasi-likelihood of log squared returns."""

import warnings
from typing import override

import numpy as np

from svzoo.core.parameter import Parameter
from svzoo.core.priors import Priors
from svzoo.data.checks import MIN_OBSERVATIONS
from svzoo.data.series import Observed
from svzoo.engines.kalman.autocovariance import Autocovariance
from svzoo.engines.kalman.likelihood import Nested, QuasiLikelihood
from svzoo.engines.kalman.log_square_moments import log_squares, noise_moments
from svzoo.errors import DataWarning, InputError
from svzoo.numerics.arrays import Params

# Degrees of freedom at which Student-t errors are normal to rounding.
_NORMAL_DF = 1e15


class LogSquaresLikelihood(QuasiLikelihood):
    """Scores log squared returns, or log realized variances, as a linear signal plus noise.

    An exact zero has no logarithm and counts as missing, which needs no offset and so does not
    depend on the units.
    """

    log_signal = True

    def __init__(self, data: Observed, parameters: tuple[Parameter, ...]) -> None:
        size, power = np.abs(data.values), 2 if data.kind == "returns" else 1
        self.zeros = int(np.sum(size == 0))
        if np.sum(size > 0) < MIN_OBSERVATIONS:
            raise InputError(
                f"Only {np.sum(size > 0)} values are not zero, and this quasi-likelihood takes "
                f"logarithms, so it needs {MIN_OBSERVATIONS}. Use a longer or less sparse series."
            )
        log_size = np.log(np.where(size > 0, size, np.nan))
        super().__init__(data, parameters, power * log_size)
        # For returns, d log y² / dy = 2 / |y|, and half of the density goes to each sign.
        self.log_jacobian = -log_size

    @property
    @override
    def notes(self) -> tuple[str, ...]:
        if not self.zeros:
            return ()
        return (f"{self.zeros} exact zero(s) have no logarithm and count as missing.",)

    @override
    def autocovariance(self, params: Params) -> Autocovariance:
        return log_squares(params, self.data.m)

    @override
    def starts(self) -> list[Params]:
        names = [parameter.name for parameter in self.parameters]
        errors = {"df": 10.0} if "df" in names else {}
        offset, noise = noise_moments(errors, self.data.m)
        signal = max(np.nanvar(self.series) - noise, 0.3)
        starts = [
            errors
            | {"h_mean": np.nanmean(self.series) - offset, "phi": phi}
            | {"sigma_eta": np.sqrt(signal * (1 - phi**2))}
            for phi in (0.97, 0.998, 0.5, -0.5)
        ]
        return [{name: start[name] for name in names} for start in starts]

    @override
    def nested(self) -> list[Nested]:
        normal = tuple(parameter for parameter in self.parameters if parameter.name != "df")
        if normal == self.parameters:
            return []
        return [(LogSquaresLikelihood(self.data, normal), {"df": _NORMAL_DF}.__or__)]

    @override
    def near(self, params: Params) -> list[Params]:
        return [params | {"df": 10.0}]

    @override
    def add_parameters(self, priors: Priors) -> Params:
        for note in self.notes:
            warnings.warn(note, DataWarning, stacklevel=4)
        return super().add_parameters(priors)
