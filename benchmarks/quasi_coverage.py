"""How often 90% intervals cover the truth: QML, the quasi-posterior, and its sandwich adjustment.

Each design compiles once and runs one short NUTS chain a simulated series. An argument sets the
number of series.
"""

import sys

import numpy as np
import nutpie
import pandas as pd
from scipy import special

import svzoo as sv
from svzoo.estimation.estimators.qml import bind_quasi
from svzoo.sampling.adjust import widened

N = 3000
TRUTH = {"xi": 1.0, "omega2": 0.5, "lam": 0.05}
DESIGNS = {
    "returns": (sv.OU(), TRUTH, 1),
    "returns with jumps": (sv.OU(price_jumps=True), TRUTH | {"kappa4": 1.5}, 1),
    "realized variance, m = 48": (sv.OU(price_jumps=True), TRUTH | {"kappa4": 0.3}, 48),
}


def intervals(spec, y, compiled, seed):
    """Return (method, parameter) -> the two ends."""
    data = {"quasi_series": y.squares, "variance_level": np.array(y.variance_level)}
    options = {"chains": 1, "tune": 200, "draws": 500, "seed": seed, "progress_bar": False}
    posterior = nutpie.sample(compiled.with_data(**data), **options)["posterior"]
    likelihood, estimate = bind_quasi(spec, y), sv.qml(spec, y)
    raw = {p.name: posterior[p.name].to_numpy()[0].T for p in likelihood.parameters}
    ends, z = {}, special.ndtri([0.05, 0.95])
    for name in raw:
        # An estimate on a boundary has no interval, which counts as a miss.
        ends["QML", name] = estimate.params[name] + z * estimate.std_errors[name]
    for method, draws in {"raw": raw, "adjusted": widened(likelihood, raw, {})}.items():
        ends |= {(method, name): np.quantile(x, [0.05, 0.95]) for name, x in draws.items()}
    return ends


def study(spec, truth, m, count):
    compiled, rows = None, []
    for seed in range(count):
        simulated = spec.simulate(truth, N, m, random_seed=seed)
        y = sv.RealizedVariance(simulated["realized_variance"], m=m)
        compiled = compiled or nutpie.compile_pymc_model(spec.model(y))
        for (method, name), (low, high) in intervals(spec, y, compiled, seed).items():
            if name in truth:
                rows.append((method, name, low < truth[name] < high, high < truth[name]))
    table = pd.DataFrame(rows, columns=["method", "parameter", "covers", "too low"])
    return 100 * table.pivot_table(index="parameter", columns="method", sort=False)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    for label, design in DESIGNS.items():
        print(f"{label}, {count} series\n{study(*design, count).round(1)}", flush=True)
