"""The Kalman kernel's value and gradient against celerite2 and statsmodels, on simulated returns.

Run with OMP_NUM_THREADS=1.
"""

import numpy as np
from celerite2 import backprop
from statsmodels.tsa.statespace.sarimax import SARIMAX
from timing import best_times

import svzoo as sv
from svzoo.engines.kalman.arma import arma
from svzoo.engines.kalman.kernels.kalman import value_and_gradient
from svzoo.estimation.estimators.qml import bind_quasi

# Near the Swiss franc's and the yen's estimates.
CASES = {
    1: {"xi": 0.65, "omega2": 0.11, "lam": [0.024], "w": [1.0]},
    2: {"xi": 0.47, "omega2": 0.48, "lam": [0.014, 0.7], "w": [0.24, 0.76]},
}


def problem(factors, n):
    spec, params = sv.OU(factors), CASES[factors]
    likelihood = bind_quasi(spec, spec.simulate(params, n, random_seed=1)["returns"])
    return likelihood.series, likelihood.moments_at(params)


def ours(y, moments):
    arguments = moments.kernel_arguments()
    return lambda: value_and_gradient(y, *arguments)[0]


def celerite(y, moments):
    """Call its four compiled passes directly, on arrays allocated beforehand."""
    n, terms = len(y), len(moments.c)
    t, rates, a = np.arange(float(n)), -np.log(moments.phi), np.full(n, moments.variance)
    u, v = np.tile(moments.c / moments.phi, (n, 1)), np.ones((n, terms))
    centred = (y - moments.mean)[:, None]
    d, w, s = np.empty(n), np.empty((n, terms)), np.empty((n, terms, terms))
    z, f = np.empty((n, 1)), np.empty((n, terms, 1))
    bt, bc, ba, bu, bv, bw, by = map(np.empty_like, (t, rates, a, u, v, w, centred))

    def run():
        backprop.factor_fwd(t, rates, a, u, v, d, w, s)
        backprop.solve_lower_fwd(t, rates, u, w, centred, z, f)
        e = z[:, 0] / d
        backprop.solve_lower_rev(t, rates, u, w, centred, z, f, -e[:, None], bt, bc, bu, bw, by)
        backprop.factor_rev(t, rates, a, u, v, d, w, s, (e * e - 1 / d) / 2, bw, bt, bc, ba, bu, bv)
        return -0.5 * (np.log(d).sum() + e @ z[:, 0] + n * np.log(2 * np.pi))

    return run


def statsmodels(y, moments):
    form, order = arma(moments), len(moments.c)
    model = SARIMAX(y, order=(order, 0, order), trend="c")
    params = np.hstack([form.intercept, form.ar, form.ma, form.variance])
    return lambda: (model.loglike(params), model.score(params))[0]


def main():
    for factors in CASES:
        y, moments = problem(factors, 3000)
        calls = {peer.__name__: peer(y, moments) for peer in (ours, celerite, statsmodels)}
        values = [call() for call in calls.values()]
        np.testing.assert_allclose(values, values[0], rtol=1e-6)
        calls["with gaps"] = ours(np.where(np.arange(3000) % 25 == 7, np.nan, y), moments)
        calls["n = 30,000"] = ours(*problem(factors, 30_000))
        times = best_times(calls)
        print(f"{factors} factor(s)")
        for name, seconds in times.items():
            print(f"  {name:12} {1e6 * seconds:9.1f} µs  {seconds / times['ours']:7.1f} times ours")


if __name__ == "__main__":
    main()
