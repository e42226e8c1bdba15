"""A hundred strikes by Fourier inversion, against simulation to three digits."""

import time

import numpy as np

import svzoo as sv

PARAMS = {"xi": 1e-4, "omega2": 1e-8, "lam": [0.02, 0.6], "w": [0.7, 0.3], "rho": [-100, -30]}
MARKET = {"spot": 100, "strike": np.linspace(90, 110, 100), "maturity": 21, "variance": 1e-4}
PILOT = 20_000


def timed(repeats, *args, **kwargs):
    start = time.process_time()
    for _ in range(repeats):
        result = sv.option_price(*args, **MARKET, **kwargs)
    return result, (time.process_time() - start) / repeats


if __name__ == "__main__":
    print("law: inversion; paths and time for a standard error of 0.1% at the money; ratio; gap")
    for law in (sv.GammaOU, sv.InverseGaussianOU):
        spec = law(factors=2, leverage=True)
        simulation = {"method": "simulation", "details": True, "random_seed": 1}
        pilot, _ = timed(1, spec, PARAMS, paths=PILOT, **simulation)
        at_the_money = pilot.sel(strike=100, method="nearest")
        paths = int(PILOT * (at_the_money.error / at_the_money.price / 1e-3) ** 2)
        simulated, slow = timed(1, spec, PARAMS, paths=paths, **simulation)
        exact, quick = timed(200, spec, PARAMS)
        gap = float((abs(simulated.price - exact) / simulated.error).max())
        print(
            f"{law.__name__}: {1e3 * quick:.2f} ms; {paths} paths in {slow:.2f} s; "
            f"{slow / quick:.0f} times; at most {gap:.1f} standard errors"
        )
