"""The command ``svzoo demo``: the main job, from prices to a comparison, on real data."""

import argparse
from typing import Any

import xarray as xr
from arch.data import sp500

from svzoo import plots
from svzoo.arguments import generator
from svzoo.cli.messages import progress_to_stderr
from svzoo.cli.output import Output, heading, show, show_comparison
from svzoo.comparison.compare import compare
from svzoo.comparison.qml_check import check_against_qml
from svzoo.core.spec import Spec
from svzoo.data.series import Returns
from svzoo.estimation.estimators.qml import qml
from svzoo.models.gamma_ou import GammaOU
from svzoo.models.ou import OU
from svzoo.results.summary import summary
from svzoo.sampling.interrupts import all_or_nothing
from svzoo.sampling.sample import sample

# Everything that decides how long the demo takes.
RETURNS = 2000
SEED = 1
QUASI: dict[str, Any] = {"draws": 1000, "chains": 4, "cores": 1, "paths": 4}
EXACT: dict[str, Any] = {"draws": 1000, "chains": 2, "tune": 500, "paths": 4}
COMPARED_DATES = 250
REFIT: dict[str, Any] = {"draws": 100, "chains": 2, "tune": 200}
MOST_REFITS = 5  # beyond the first, where the importance weights demand one
PARTICLES = 256

_FILES = ("ou.nc", "gamma-ou.nc", "volatility.png")


def run(args: argparse.Namespace) -> None:
    """Fit OU by QML and by quasi-posterior, and gamma-OU exactly; check and compare them."""
    output = Output(args.output, _FILES, args.overwrite)
    seed = generator(SEED if args.random_seed is None else args.random_seed)
    prices = sp500.load()["Adj Close"].rename("S&P 500")
    y = Returns.from_prices(prices)[-RETURNS:]
    print(
        f"The last {len(y)} of the {len(prices) - 1} daily S&P 500 returns that the arch package "
        f"ships, in percent, from {y.index[0]:%Y-%m-%d} to {y.index[-1]:%Y-%m-%d}.\n"
        "Variance has mean xi and variance omega2, and a shock to it decays at the rate lam.\n"
        "A first run also compiles the models.",
        flush=True,
    )
    heading("1. OU by quasi-maximum likelihood (QML), with sandwich errors")
    show(qml(OU(), y).summary())

    def fitted(spec: Spec, **options: Any) -> xr.DataTree:
        with all_or_nothing(), progress_to_stderr():
            fit = sample(spec, y, random_seed=seed, quiet=args.quiet, **options)
        show(summary(fit))
        return fit

    heading("2. OU's quasi-posterior, widened for heavy tails")
    quasi = fitted(OU(), adjust="sandwich", **QUASI)
    output.fit("ou.nc", quasi)
    heading("3. Gamma-OU's exact posterior")
    exact = fitted(GammaOU(), **EXACT)
    output.fit("gamma-ou.nc", exact)
    output.figure("volatility.png", plots.volatility(exact))
    heading("4. Gamma-OU against QML")
    show(check_against_qml(exact))
    heading(
        f"5. One-step forecasts of the last {COMPARED_DATES} returns, best first, from short, "
        "unchecked refits to earlier ones"
    )
    table = compare(
        {"OU": quasi, "GammaOU": exact},
        "lfo",
        start=-COMPARED_DATES,
        refit=MOST_REFITS,
        particles=PARTICLES,
        sample_options=REFIT | {"compute_convergence_checks": False},
        random_seed=seed,
        progressbar=not args.quiet,
    )
    show_comparison(table)
    output.finish()
