"""How the jump sampler scales.

Usage: python benchmarks/jump_scaling.py sweep | memory | two-factors
"""

import resource
import sys
import time

import arviz as az
import numpy as np
from arch.data import sp500
from jump_sampler import ROBERTS
from timing import best_times, timed

import svzoo as sv
from svzoo.engines.jumps.step import JumpStep


def simulated(n):
    return sv.GammaOU().simulate(ROBERTS, n, random_seed=1)["returns"].to_numpy()


def sweep():
    """Time one draw of ten sweeps at two lengths, at the same rate of jumps."""

    def stepper(n):
        model = sv.GammaOU().model(simulated(n), priors={"omega2": 0.02, "lam": 0.05}, sweeps=10)
        step, point = JumpStep(model=model), model.initial_point()
        step.setup_chain(np.random.default_rng(1), 50, 0)
        for _ in range(51):
            point, _ = step.step(point)
        return lambda: step.step(point)

    times = best_times({n: stepper(n) for n in (5000, 50_000)}, rounds=40, seconds=0.05)
    print({n: f"{t * 100:.2f} ms a sweep" for n, t in times.items()})
    print(f"10x the length costs {times[50_000] / times[5000]:.1f}x")


def memory():
    """Fit 25,000 returns with default draws and paths; memory does not depend on ``sweeps``."""
    fit = sv.sample(sv.GammaOU(), simulated(25_000), sweeps=1, cores=2, random_seed=1, quiet=True)
    main, worker = (
        resource.getrusage(who).ru_maxrss / 1e6
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    print(f"peak {main:.2f} GB, and {worker:.2f} GB in a worker with shared pages counted again")
    print(f"paths kept for {fit['paths'].sizes['draw']} draws a chain")


def two_factors():
    """Fit two factors with leverage to the last 2000 S&P 500 returns that `arch` ships."""
    y, start = sv.Returns.from_prices(sp500.load()["Close"])[-2000:], time.perf_counter()
    spec = sv.GammaOU(factors=2, leverage=True)
    fit, seconds = timed(sv.sample, spec, y, cores=2, random_seed=1, quiet=True)
    print(az.summary(fit, var_names=["xi", "omega2", "lam", "w", "rho"], round_to=4).to_string())
    print(f"{seconds:.0f} CPU seconds, {time.perf_counter() - start:.0f} s on the clock")


if __name__ == "__main__":
    {"sweep": sweep, "memory": memory, "two-factors": two_factors}[sys.argv[1]]()
