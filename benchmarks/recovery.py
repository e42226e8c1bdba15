"""How often each criterion picks the model that made the data.

python benchmarks/recovery.py [--replications 20] [--n 1000] [--folder DIR] [--executor 1]
"""

import argparse
import warnings

import pandas as pd

import svzoo as sv
from svzoo.batch.tasks import run_tasks

LEVEL = {"xi": 1.0, "omega2": 0.5}
MODELS = {
    "one factor": (sv.GammaOU(), LEVEL | {"lam": 0.03}),
    "two factors": (sv.GammaOU(2), LEVEL | {"lam": [0.02, 1.0], "w": [0.5, 0.5]}),
    "leverage": (sv.GammaOU(leverage=True), LEVEL | {"lam": 0.03, "rho": -2.0}),
    "log-normal": (sv.LogNormalOU(), LEVEL | {"lam": 0.03}),
}
SAMPLING = {"chains": 1, "draws": 200, "tune": 200, "quiet": True}
CRITERIA = {"loo": {}, "waic": {}, "lfo": {"particles": 300, "refit": 2}}


def judge(truth, replication, n):
    """Fit every model to one simulated series, and report each criterion's verdict."""
    warnings.simplefilter("ignore", sv.SvzooWarning)
    spec, params = MODELS[truth]
    seed = len(MODELS) * replication + list(MODELS).index(truth)
    y = sv.Returns(spec.simulate(params, n, random_seed=seed)["returns"].to_numpy())
    fits = {}
    for name, (model, _) in MODELS.items():
        sweeps = {"sweeps": 10} if isinstance(model, sv.GammaOU) else {}
        fits[name] = sv.sample(model, y, random_seed=seed, **SAMPLING, **sweeps)
    verdicts = []
    for criterion, options in CRITERIA.items():
        table = sv.compare(fits, criterion, progressbar=False, **options)
        gap, error = table.loc[truth, ["elpd_diff", "dse"]]
        verdicts.append(
            {"truth": truth, "criterion": criterion, "picked": table.index[0]}
            | {"truth rejected": bool(gap < -2 * error)}
            | {"high k": int(table["high_k"].sum()), "refits": int(table["refits"].sum())}
        )
    return verdicts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=20)
    parser.add_argument("--n", type=int, default=1000)
    parser.add_argument("--folder")
    parser.add_argument("--executor", type=int)
    args = parser.parse_args()
    tasks = {
        (replication, truth): {"truth": truth, "replication": replication, "n": args.n}
        for replication in range(args.replications)
        for truth in MODELS
    }
    done = run_tasks(judge, tasks, executor=args.executor, folder=args.folder)
    rows = pd.DataFrame([verdict for verdicts in done.results.values() for verdict in verdicts])
    picks = pd.get_dummies(rows.pop("picked")).reindex(columns=list(MODELS), fill_value=0)
    print(picks.join(rows).groupby(["truth", "criterion"], sort=False).sum().to_string())
    print(f"{len(done.failures)} series failed")


if __name__ == "__main__":
    main()
