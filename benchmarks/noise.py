"""`OU(noise=True)` at Nagakura and Watanabe's (2011) estimates for one-minute returns.

Each simulated series is fitted by QML with and without the daily estimates of the noise. An
argument sets the number of series.
"""

import sys
import warnings

import pandas as pd

import svzoo as sv
from svzoo.data.intraday.measures import noise_variance

SPEC, N, M = sv.OU(noise=True), 1800, 1440
TRUTH = {"xi": 0.2905, "omega2": 0.0308, "lam": 0.067, "noise_var": 8.7e-5, "noise_sq_var": 6.7e-6}


def rows(seed):
    simulated = SPEC.simulate(TRUTH, N, M, random_seed=seed)
    truth = simulated["integrated_variance"]
    estimates = {"with": noise_variance(simulated["intraday_returns"].to_numpy()), "without": None}
    for label, noise in estimates.items():
        est = sv.qml(SPEC, sv.RealizedVariance(simulated["realized_variance"], M, noise=noise))
        band = sv.variance_estimates(est).sel(kind="smoothed", component="total")
        xi, error = est.params["xi"], est.std_errors["xi"]
        yield {
            "noise estimates": label,
            "xi": xi,
            "its error": error,
            "within two errors": abs(xi - TRUTH["xi"]) < 2 * error,
            "90% band covers": float(((band["lower"] < truth) & (truth < band["upper"])).mean()),
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.ReliabilityWarning)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 50
    table = pd.DataFrame([row for seed in range(count) for row in rows(seed)])
    summary = table.astype({"within two errors": float}).groupby("noise estimates")
    print(summary.agg(["mean", "median", "min", "max"]).T.round(3).to_string())
