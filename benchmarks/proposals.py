"""Why there are two families of proposal: each is tried on the posterior that the other serves.

python benchmarks/proposals.py
"""

from arch.data import sp500
from timing import timed

import svzoo as sv
from svzoo.mcmc.independence import IndependenceMetropolis
from svzoo.mcmc.mixture_proposal import fit_mixture
from svzoo.mcmc.shaped_proposal import fit_proposal


def main():
    y = sv.Returns.from_prices(sp500.load()["Adj Close"])[-1000:]
    for spec in sv.LogNormalSV(leverage=True), sv.OU(factors=2, price_jumps=True):
        for name, fit in ("shaped", fit_proposal), ("mixture", fit_mixture):
            step = IndependenceMetropolis(model=spec.model(y), fit=fit)
            _, seconds = timed(step.adapt)
            print(f"{spec!r}, {name}: {step.efficiency:.0%} efficient after {seconds:.1f} CPU s")


if __name__ == "__main__":
    main()
