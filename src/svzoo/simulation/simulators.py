"""Simulators that put other prices on a spec's variance: trades, Lévy prices, and a pair."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from svzoo.arguments import RandomSeed, check_choice, check_count, generator
from svzoo.core import vocabulary
from svzoo.core.parameter import Parameter, check_values
from svzoo.core.prices import simulate_prices
from svzoo.core.simulation import check_size
from svzoo.core.spec import Spec, check_spec
from svzoo.engines.jumps.process import law_shape, simulate_factors
from svzoo.errors import InputError
from svzoo.models.gamma_ou import GammaOU
from svzoo.models.jump_driven import JumpDrivenSpec
from svzoo.models.ou import OU
from svzoo.numerics.arrays import Params
from svzoo.simulation.bivariate_ou import bivariate_paths
from svzoo.simulation.trades import trade_prices

# Both pure-jump laws are Brownian motions on a random clock. These draw its advance over times t,
# with mean t and variance t v; the fourth cumulant is then 3 v.
_CLOCKS: dict[str, Callable[[np.ndarray, float, np.random.Generator], np.ndarray]] = {
    "variance_gamma": lambda t, v, rng: rng.gamma(t / v, v),
    "normal_inverse_gaussian": lambda t, v, rng: t * rng.wald(1.0, np.maximum(t / v, 1e-12)),
}


def simulate_levy_prices(
    spec: Spec,
    params: Mapping[str, Any],
    *,
    n: int = 1000,
    m: int = 1,
    levy: str = "jump_diffusion",
    random_seed: RandomSeed = None,
) -> xr.Dataset:
    """Simulate a Lévy process, with cumulants 0, 1, 0 and κ4, on the clock of integrated variance.

    Parameters
    ----------
    spec : Spec
        The variance: `OU`, which draws gamma factors, or a jump-driven spec such as `GammaOU`.
    params : dict
        The spec's parameters and ``kappa4``. ``noise_var`` and ``noise_sq_var`` add independent
        errors to the log prices.
    n, m : int
        The number of periods, and of returns within a period.
    levy : {"jump_diffusion", "variance_gamma", "normal_inverse_gaussian"}
        The process. The first has half of its variance in normal jumps.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    xarray.Dataset
        As from ``spec.simulate``; ``integrated_variance`` is the clock.
    """
    check_choice("levy", levy, ("jump_diffusion", *_CLOCKS))
    driver, values = _checked(spec, params, (vocabulary.KAPPA4, *_noise(spec, params)))
    n, m, rng = check_count("n", n), check_count("m", m), generator(random_seed)
    variance = simulate_factors(driver.jump_law, values, n, m, rng).integrated.sum(axis=-1)
    if levy not in _CLOCKS or not values["kappa4"]:
        return simulate_prices(values, variance, rng)
    clock = _CLOCKS[levy](variance, values["kappa4"] / 3, rng)
    dataset = simulate_prices(values | {"kappa4": 0.0}, clock, rng)
    return dataset.assign(integrated_variance=("time", variance.sum(axis=1)))


def simulate_trades(
    spec: Spec,
    params: Mapping[str, Any],
    *,
    intensity: float,
    n: int = 100,
    m: int = 100,
    random_seed: RandomSeed = None,
) -> xr.Dataset:
    """Simulate prices trade by trade (Barndorff-Nielsen and Shephard 2001, §6.3).

    Trades arrive at rate δσ², and each moves the log price by a normal step of variance 1/δ. As δ
    grows, the prices tend to those of the spec.

    Parameters
    ----------
    spec : Spec
        The variance: `OU`, or a jump-driven spec such as `GammaOU`, which may have a drift.
    params : dict
        The spec's parameters. ``noise_var`` and ``noise_sq_var`` add an error to each log price.
    intensity : float
        δ, so that a period has δξ trades on average.
    n, m : int
        The number of periods, and of steps within a period. The trades in a step are exact in
        number, and spread uniformly over it.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    xarray.Dataset
        ``trade_time`` (in periods) and ``log_price`` by ``trade``; the count ``trades`` and the
        variables of ``spec.simulate`` by ``time``, from the last price of each step.
    """
    driver, values = _checked(spec, params, _noise(spec, params), drift=True)
    intensity = _positive("intensity", "trades for a unit of variance", intensity)
    n, m, rng = check_count("n", n), check_count("m", m), generator(random_seed)
    check_size(intensity * values["xi"] * n, "trades", "Lower intensity")
    variance = simulate_factors(driver.jump_law, values, n, m, rng).integrated.sum(axis=-1)
    return trade_prices(values, variance, intensity, rng)


def simulate_bivariate_ou(
    spec: Spec,
    params: Mapping[str, Any],
    *,
    dependence: float,
    n: int = 1000,
    random_seed: RandomSeed = None,
) -> xr.Dataset:
    """Simulate two dependent OU variances (Barndorff-Nielsen and Shephard 2001, Example 8).

    Each jump r of the spec's process becomes the pair r (cos a, sin a), with 2a/π ~ Beta(φ, φ).

    Parameters
    ----------
    spec : Spec
        A jump-driven spec with one factor; the paper's is `InverseGaussianOU`.
    params : dict
        Its parameters. Both variances decay at the rate ``lam``.
    dependence : float
        φ. The variances are independent as it tends to 0, and equal as it grows.
    n : int
        The number of periods.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    xarray.Dataset
        ``spot_variance``, ``integrated_variance``, ``jump_size`` and ``returns``, which have
        independent Brownian motions, by ``time`` and ``asset``.
    """
    driver, values = _checked(spec, params, ())
    if driver.factors > 1:
        raise InputError(
            f"The pair shares one decay rate; give a spec of one factor, not {spec!r}."
        )
    dependence, n = (
        _positive("dependence", "the angle's concentration", dependence),
        check_count("n", n),
    )
    shape = law_shape(driver.jump_law, values)
    rate = values["xi"] ** 2 / values["omega2"] * driver.jump_law.table(shape).mass
    check_size(rate * (values["lam"][0] * n + 20), "jumps", "Raise omega2")
    rng = generator(random_seed)
    return bivariate_paths(driver.jump_law, shape, values, dependence, n, rng)


def _checked(
    spec: Spec, params: Any, added: tuple[Parameter, ...], drift: bool = False
) -> tuple[JumpDrivenSpec, Params]:
    """Return the spec that draws the variance, and checked values with the ``added`` ones."""
    check_spec(spec)
    driver: Any = GammaOU(spec.factors) if isinstance(spec, OU) else spec
    if driver.jump_law is None:
        raise InputError(f"This simulator needs OU or a spec such as GammaOU, not {spec!r}.")
    plain = {"leverage": False, "errors": "normal", "price_jumps": False, "ar": 0, "floor": False}
    plain |= {"scales": "shared", "dispersion": False} | ({} if drift else {"drift": False})
    for option, default in plain.items():
        if getattr(driver, option) != default:
            raise InputError(f"This simulator's prices have no {option}; use {option}={default!r}.")
    return driver, check_values((*driver.list_parameters("exact"), *added), params)


def _noise(spec: Spec, params: Any) -> tuple[Parameter, ...]:
    noise = vocabulary.noise(1)
    named = isinstance(params, Mapping) and any(p.name in params for p in noise)
    return noise if named or getattr(spec, "noise", False) else ()


def _positive(name: str, meaning: str, value: Any) -> float:
    return float(dataclasses.replace(vocabulary.XI, name=name, meaning=meaning).check(value))
