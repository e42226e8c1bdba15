"""FactorOU: the cost of a sweep by the number of assets, or a default fit of four exchange rates.

python benchmarks/factor_ou.py
python benchmarks/factor_ou.py hrs1994_fx_prices.csv [fit.nc]
"""

import sys
import time

import arviz as az
import numpy as np
import pandas as pd

import svzoo as sv
from svzoo.engines.assets.step import AssetsStep
from svzoo.results.covariances import covariances

NAMES = ["loadings", "xi", "omega2", "lam", "common_omega2", "common_lam", "common_share"]


def cost_by_assets():
    print("assets: CPU ms for one sweep of every variance, and for each variance (1000 periods)")
    for assets in (4, 16, 64):
        own = {"loadings": 1.0, "xi": 0.5, "omega2": 0.15, "lam": 0.05}
        params = {name: np.full(assets, value) for name, value in own.items()}
        params |= {"common_omega2": 0.6, "common_lam": 0.05}
        model = sv.FactorOU().model(sv.FactorOU().simulate(params, random_seed=1).returns, sweeps=1)
        step, point = AssetsStep(model=model), model.initial_point()
        step.setup_chain(np.random.default_rng(1), 0, 0)
        for draw in range(300):
            if draw == 100:
                start = time.process_time()
            point = step.step(point)[0]
        cost = (time.process_time() - start) * 1e3 / 200
        print(f"{assets}: {cost:.1f}, {cost / (assets + 1):.2f}")


def exchange_rates(path, saved=None):
    prices = pd.read_csv(path).filter(like="_per_")
    y = {name: sv.Returns.from_prices(prices[name]) for name in prices}
    start = time.process_time()
    fit = sv.sample(sv.FactorOU(), y, paths=4, cores=1, random_seed=1, progressbar=False)
    print(f"{time.process_time() - start:.0f} CPU s; converged: {fit.attrs['converged']}")
    if saved:
        sv.save(fit, saved)
    print(az.summary(fit, var_names=NAMES, round_to=3).to_string())
    print(covariances(fit)["correlation"].quantile([0, 0.5, 1], "time").round(2))


if __name__ == "__main__":
    exchange_rates(*sys.argv[1:]) if sys.argv[1:] else cost_by_assets()
