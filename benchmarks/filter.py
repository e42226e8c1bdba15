"""The compiled particle filter against a vectorized NumPy bootstrap filter.

python benchmarks/filter.py [PRICES]

PRICES is an optional file of the S&P 500 closes of 1980 to 1987, for the crash.
"""

import sys

import numpy as np
from arch.data import sp500
from scipy import special
from timing import best_times, timed

import svzoo as sv
from svzoo.core.predictions import Plan
from svzoo.core.spec import bind, check_params

SPEC, PARAMS = sv.GammaOU(), {"xi": 1.4, "omega2": 1.5, "lam": 0.03}
QUANTILES = (0.05, 0.5, 0.95)


def bootstrap(y, particles, seed, describe=False):
    """Filter gamma-OU with sparse jumps, resampling systematically when the weights are uneven."""
    rng, (xi, omega2, lam) = np.random.default_rng(seed), PARAMS.values()
    shape, scale = xi**2 / omega2, omega2 / xi
    spot, weights = rng.gamma(shape, scale, particles), np.full(particles, 1 / particles)
    steps, loglik, described = np.arange(particles), 0.0, []
    for value in y:
        variance = spot * (-np.expm1(-lam) / lam)
        spot *= np.exp(-lam)
        owners = rng.integers(particles, size=rng.poisson(lam * shape * particles))
        sizes = rng.exponential(scale, owners.size)
        left = sizes * np.exp(-lam * rng.random(owners.size))
        np.add.at(spot, owners, left)
        np.add.at(variance, owners, (sizes - left) / lam)
        if describe:
            described.append(weights @ special.ndtr(value / np.sqrt(variance)))
        logs = -0.5 * (np.log(variance) + value**2 / variance)
        top = logs.max()
        weights *= np.exp(logs - top)
        total = weights.sum()
        loglik += top + np.log(total / np.sqrt(2 * np.pi))
        weights /= total
        if describe:
            order = np.argsort(variance)
            described.append(variance[order[np.searchsorted(np.cumsum(weights[order]), QUANTILES)]])
        if particles * (weights @ weights) > 2:
            targets = (steps + rng.random()) / particles
            spot = spot[np.searchsorted(np.cumsum(weights[:-1]), targets)]
            weights[:] = 1 / particles
    return loglik


def speed(y, particles):
    likelihood, params = bind(SPEC, y), check_params(SPEC, PARAMS, "exact")
    rng, values, plan = np.random.default_rng(1), y.values, Plan(0, particles, quantiles=QUANTILES)
    calls = {
        "likelihood": lambda: sv.loglik(SPEC, y, PARAMS, particles=particles, random_seed=1),
        "NumPy likelihood": lambda: bootstrap(values, particles, 1),
        "with PIT and quantiles": lambda: likelihood.forward(params, plan, rng),
        "NumPy with PIT and quantiles": lambda: bootstrap(values, particles, 1, describe=True),
    }
    times = {name: 1e9 * t / particles / len(y) for name, t in best_times(calls, rounds=3).items()}
    for name in ("likelihood", "with PIT and quantiles"):
        ours, peer = times[name], times[f"NumPy {name}"]
        print(f"{particles:>7} {name}: {ours:.1f} ns a step, NumPy {peer:.1f}, {peer / ours:.1f}x")


def accuracy(y, particles, runs=10):
    filters = {
        "svzoo": lambda seed: sv.loglik(SPEC, y, PARAMS, particles=particles, random_seed=seed),
        "NumPy": lambda seed: bootstrap(y.values, particles, seed),
    }
    for name, run in filters.items():
        values = [run(seed) for seed in range(runs)]
        print(f"{particles:>7} {name}: mean {np.mean(values):.2f}, sd {np.std(values, ddof=1):.2f}")


def smoothness(y):
    values, options = np.linspace(0.029, 0.031, 9), {"particles": 2000, "random_seed": 1}
    curve, cost = timed(
        sv.loglik_profile, SPEC, y, PARAMS, "lam", values, progressbar=False, **options
    )
    plain = [sv.loglik(SPEC, y, PARAMS | {"lam": lam}, **options) for lam in values]
    for name, found in (("smooth", curve), ("plain", plain)):
        print(f"{name}: rms second difference {np.sqrt(np.mean(np.diff(found, 2) ** 2)):.4f}")
    print(f"{cost / len(values):.2f} s a point")


def leaving_out(particles=2000, runs=20):
    one = {"xi": 1.0, "omega2": 0.5, "lam": 0.03}
    two = one | {"lam": [0.02, 1.0], "w": [0.5, 0.5]}
    models = [
        (sv.GammaOU(), one),
        (sv.GammaOU(leverage=True), one | {"rho": -2.0}),
        (sv.GammaOU(2), two),
    ]
    rng = np.random.default_rng(1)
    for m, (spec, params) in [(1, each) for each in models] + [(78, each) for each in models[::2]]:
        path = spec.simulate(params, 1000, m, random_seed=1)
        y = path["returns"] if m == 1 else sv.RealizedVariance(path["realized_variance"], m)
        likelihood, values = bind(spec, y), check_params(spec, params, "exact")
        results = [timed(likelihood.left_out, values, particles, rng) for _ in range(runs)]
        terms, seconds = zip(*results, strict=True)
        noise = np.var(terms, axis=0, ddof=1).sum()
        print(f"{spec}, m = {m}: {1e3 * min(seconds):.0f} ms a draw, summed variance {noise:.1f}")


def main():
    y = sv.Returns.from_prices(sp500.load()["Adj Close"])[:1000]
    for particles in (1000, 5000, 10_000, 50_000):
        speed(y[: 10_000_000 // particles], particles)
    accuracy(y, 10_000)
    smoothness(y)
    leaving_out()
    if len(sys.argv) > 1:
        print("With the crash:")
        for particles in (1000, 10_000):
            accuracy(sv.read(sys.argv[1]), particles)


if __name__ == "__main__":
    main()
