"""Indirect inference by way of GARCH(1,1) (Barndorff-Nielsen and Shephard 2001, §5.4.6).

The paper seeks the values whose long simulation has the data's GARCH estimate. Those are the
values whose simulation has zero GARCH score at that estimate, which needs only one GARCH fit.
"""

import dataclasses
import warnings

import numpy as np
from arch import arch_model
from scipy import optimize, signal

from svzoo.arguments import RandomSeed, check_count, generator
from svzoo.core.simulation import ou_path
from svzoo.core.spec import Spec
from svzoo.data.series import Observed
from svzoo.engines.jumps.levy_laws import GammaLaw, LevyLaw
from svzoo.errors import ConvergenceWarning, InputError
from svzoo.estimation.estimate import Estimate, estimator
from svzoo.estimation.one_factor import bind_one_factor, one_factor_estimate, relative_errors

_METHOD = "indirect_inference"
# The range of (ξ, ω²/ξ², λ) for a series of mean square 1; it bounds the jumps to simulate.
_RANGE = np.log([[0.05, 0.05, 2e-4], [20.0, 50.0, 2.0]])
# Wide enough to step over the roughness of a finite simulation.
_STEP = 0.02


class Simulator:
    """One long series that changes smoothly with the parameters.

    Jumps come from fixed points (t, a) of a unit-rate Poisson process, with size W⁻¹(a/λ).
    """

    def __init__(self, law: LevyLaw, length: int, rng: np.random.Generator) -> None:
        self.table, self.length, self.rng = law.table(0.0), length, rng
        self.shocks = rng.standard_normal(length) ** 2
        self.times, self.arrivals = rng.random(1) * length, rng.exponential(1 / length, 1)

    def variance(self, values: np.ndarray) -> np.ndarray:
        """Return the integrated variances at (ξ, ω², λ), from a spot variance of ξ."""
        xi, omega2, lam = values
        rate, floor = lam * xi**2 / omega2 * self.table.mass, xi * self.table.floor
        while self.arrivals[-1] < rate:
            gaps = self.rng.exponential(1 / self.length, self.arrivals.size)
            self.arrivals = np.append(self.arrivals, self.arrivals[-1] + gaps.cumsum())
            self.times = np.append(self.times, self.rng.random(gaps.size) * self.length)
        count = np.searchsorted(self.arrivals, rate)
        sizes = omega2 / xi * self.table.at(np.log(rate / self.arrivals[:count]))
        return ou_path(self.times[:count], sizes, xi - floor, lam, self.length).integrated + floor


def garch_scores(garch: np.ndarray, squares: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return the (parameter, date) scores of GARCH(1,1), from a variance of 1.

    ``expected`` may be the squares, or their means given the latent variance: less noisy.
    """
    omega, alpha, beta = garch

    def recursion(inputs: np.ndarray) -> np.ndarray:
        return signal.lfilter([0.0, 1.0], [1.0, -beta], inputs)

    variance = 1 + recursion(omega + alpha * squares + beta - 1)
    slopes = recursion(np.array([np.ones_like(squares), squares, variance]))
    return slopes * ((expected / variance - 1) / (2 * variance))


def fit_garch(returns: np.ndarray) -> np.ndarray:
    """Estimate GARCH(1,1)'s ω, α and β, for returns of mean square 1."""
    result = arch_model(returns, mean="Zero", rescale=False).fit(disp="off", show_warning=False)
    garch = result.params.to_numpy()
    if garch[1] < 1e-4:
        raise InputError(
            "GARCH(1,1) finds no volatility clustering in this series (its alpha is 0), so there "
            'is nothing for a simulation to match. Use method="qml", or svzoo.sample.'
        )
    return garch


@estimator(_METHOD)
def fit_indirect(
    spec: Spec, data: Observed, *, length: int | None = None, random_seed: RandomSeed = None
) -> Estimate:
    """Match the GARCH(1,1) estimate, by a simulation of ``length``: 20 times the data's."""
    likelihood = bind_one_factor(spec, data, _METHOD)
    if data.kind != "returns":
        raise InputError('GARCH needs returns; for realized variance use method="qml".')
    length = 20 * len(data) if length is None else check_count("length", length, len(data))
    rng, returns = (
        generator(random_seed),
        likelihood.residuals[likelihood.scored] / np.sqrt(likelihood.level),
    )
    garch = fit_garch(returns)
    terms = garch_scores(garch, returns**2, returns**2).T
    simulator = Simulator(spec.jump_law or GammaLaw(), length, rng)
    # The simulation loses the same dates as the data, so closing the gaps does no harm.
    kept = np.resize(likelihood.scored, length)

    def totals(values: np.ndarray) -> np.ndarray:
        variance = simulator.variance(values)[kept]
        scores = garch_scores(garch, variance * simulator.shocks[kept], variance)
        # The data's own total is zero unless its GARCH estimate lies on a boundary.
        return len(terms) * scores.mean(axis=1) - terms.sum(axis=0)

    whitener = np.linalg.pinv(np.linalg.qr(terms, mode="r")).T
    start = np.log([1.0, 0.7, np.clip(1 - garch[1] - garch[2], 0.005, 0.5)])
    best = optimize.least_squares(
        lambda point: whitener @ totals(_values(point)),
        start,
        bounds=_RANGE,
        xtol=1e-4,
        ftol=1e-4,
        max_nfev=50,
    )
    values, pinned = _values(best.x), (np.abs(best.x - _RANGE) < 1e-2).any(axis=0)
    relative = relative_errors(totals, values, terms, _STEP) * np.sqrt(1 + len(data) / length)
    note = f"The auxiliary GARCH(1,1) has alpha {garch[1]:.4f} and beta {garch[2]:.4f}."
    result = one_factor_estimate(spec, likelihood, _METHOD, values, relative, pinned, (note,))
    if pinned.any() or best.cost < 0.01:
        return result
    warnings.warn(
        f"No simulation of {spec!r} was found to match the data's GARCH estimate; the nearest is "
        f'{np.sqrt(2 * best.cost):.1f} standard errors away. Try another law, or method="qml".',
        ConvergenceWarning,
        stacklevel=3,
    )
    return dataclasses.replace(result, converged=False)


def _values(point: np.ndarray) -> np.ndarray:
    xi, dispersion, lam = np.exp(point)
    return np.array([xi, dispersion * xi**2, lam])
