"""Out-of-sample forecasts of the S&P 500, 2008 to 2019, from returns and from realized variance.

python benchmarks/backtest.py FILE [--folder DIR] [--executor 1]

FILE is the S&P 500 part of the Oxford-Man realized library, as a CSV with the columns date,
open_to_close and rv5.
"""

import argparse

import pandas as pd

import svzoo as sv

QML = {"method": "qml"}
FROM_RETURNS = {
    "GARCH": "garch",
    "GJR-t": "gjr-t",
    "OU, 2 factors (QML)": (sv.OU(2), QML),
    "LogNormalSV (QML)": (sv.LogNormalSV(), QML),
    "LogNormalSV": sv.LogNormalSV(),
    "LogNormalSV, leverage": sv.LogNormalSV(leverage=True),
    "GammaOU": sv.GammaOU(),
    "GammaOU, leverage": sv.GammaOU(leverage=True),
}
FROM_REALIZED = {
    "HAR": "har",
    "log-HAR": "log-har",
    "OU (QML)": (sv.OU(price_jumps=True), QML),
    "OU, 2 factors (QML)": (sv.OU(2, price_jumps=True), QML),
    "LongMemory (QML)": (sv.LongMemory(price_jumps=True), QML),
    "LogNormalSV, Student (QML)": (sv.LogNormalSV(errors="student"), QML),
}
DESIGN = {"start": "2008", "window": 1500, "refit_every": 504, "random_seed": 1}
SAMPLING = {"draws": 500}


def report(result):
    table = result.summary().join(result.mincer_zarnowitz()[["slope", "slope_se", "r_squared"]])
    for loss in ("qlike", "mse", "log_score"):
        table[f"p({loss})"] = result.confidence_set(loss)["p_value"]
    print(result.forecasts.sizes["time"], "dates\n", table.round(3).to_string())
    for (model, row), messages in result.warnings.items():
        print(f"{model}, fitted up to row {row}: {' '.join(messages)}")
    if "value_at_risk" in result.forecasts:
        print(result.coverage().round(3).to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--folder")
    parser.add_argument("--executor", type=int)
    args = parser.parse_args()
    frame = pd.read_csv(args.file, index_col="date", parse_dates=True)
    returns = sv.Returns(100 * frame["open_to_close"], units="percent")
    realized = sv.RealizedVariance(1e4 * frame["rv5"], m=78, units="percent")
    options = DESIGN | {"executor": args.executor, "folder": args.folder}
    report(sv.backtest(FROM_REALIZED, realized, **options))
    report(sv.backtest(FROM_RETURNS, returns, proxy=realized, **options, **SAMPLING))


if __name__ == "__main__":
    main()
