"""How often each criterion picks the model that made the data.

python benchmarks/recovery.py [--replications 20] [--n 1000] [--folder DIR] [--executor 1]
    [--criteria loo waic lfo evidence]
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
CRITERIA = {
    "loo": {},
    "waic": {},
    "lfo": {"particles": 300, "refit": 2},
    "evidence": {"draws": 200},
}
# A log Bayes factor of 3 is odds of 20 to 1.
STRONG_EVIDENCE = 3.0


def judge(truth, replication, n, criteria):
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
    for criterion in criteria:
        table = sv.compare(fits, criterion, progressbar=False, **CRITERIA[criterion])
        verdict = {"truth": truth, "criterion": criterion, "picked": table.index[0]}
        if criterion == "evidence":
            rejected = table.loc[truth, "log_bayes_factor"] < -STRONG_EVIDENCE
            verdict |= {"largest mcse": table["mcse"].max()}
        else:
            rejected = table.loc[truth, "elpd_diff"] < -2 * table.loc[truth, "dse"]
            verdict |= {"high k": int(table["high_k"].sum()), "refits": int(table["refits"].sum())}
        verdicts.append(verdict | {"truth rejected": bool(rejected)})
    return verdicts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=20)
    parser.add_argument("--n", type=int, default=1000)
    parser.add_argument("--folder")
    parser.add_argument("--executor", type=int)
    parser.add_argument("--criteria", nargs="+", choices=CRITERIA, default=list(CRITERIA))
    args = parser.parse_args()
    tasks = {
        (replication, truth): {
            "truth": truth,
            "replication": replication,
            "n": args.n,
            "criteria": args.criteria,
        }
        for replication in range(args.replications)
        for truth in MODELS
    }
    done = run_tasks(judge, tasks, executor=args.executor, folder=args.folder)
    rows = pd.DataFrame([verdict for verdicts in done.results.values() for verdict in verdicts])
    if "largest mcse" in rows:
        errors = rows.pop("largest mcse")
        print(f"A series' largest mcse: median {errors.median():.2f}, at most {errors.max():.2f}")
    picks = pd.get_dummies(rows.pop("picked")).reindex(columns=list(MODELS), fill_value=0)
    print(picks.join(rows).groupby(["truth", "criterion"], sort=False).sum().to_string())
    print(f"{len(done.failures)} series failed")


if __name__ == "__main__":
    main()
