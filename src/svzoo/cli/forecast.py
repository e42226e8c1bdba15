"""The command ``svzoo forecast``."""

import argparse

import pandas as pd
import xarray as xr

from svzoo import plots
from svzoo.cli.output import Output, heading, load_fit, show
from svzoo.data.read import read_series
from svzoo.errors import InputError
from svzoo.forecasting.forecast import forecast
from svzoo.plots.axes import unit_label
from svzoo.storage.recipe import Recipe

_TABLE, _FIGURE = "forecast.csv", "forecast.png"


def run(args: argparse.Namespace) -> None:
    """Print the volatility and the risk that a saved fit expects."""
    output = Output(args.output, (_TABLE, _FIGURE), args.overwrite) if args.output else None
    fit = load_fit(args.fit)
    recipe = Recipe.read(fit)
    if recipe.data.series.ndim > 1:
        raise InputError(
            "This fit is of several assets; forecast it with svzoo.forecast in Python."
        )
    regressors = None
    if args.regressors and recipe.data.regressors is not None:
        regressors = {name: read_series(args.regressors, name) for name in recipe.data.regressors}
    elif args.regressors:
        raise InputError("This fit has no regressors; leave --regressors out.")
    result = forecast(fit, args.horizon, random_seed=args.random_seed, regressors=regressors)
    table = forecast_table(result)
    heading(f"{recipe.spec!r} after {len(recipe.data)} observations{unit_label(recipe.data)}")
    show(table)
    print("\nVolatility is for one period; VaR and ES are losses of the return up to the target.")
    if "note" in result.attrs:
        print(result.attrs["note"])
    if output:
        output.table(_TABLE, table)
        output.figure(_FIGURE, plots.forecast(result))
        output.finish()


def forecast_table(result: xr.Dataset) -> pd.DataFrame:
    """Lay a forecast out with a row for each horizon."""
    columns = {"target": result["target"], "expected_variance": result["expected_variance"]}
    columns["return_variance"] = result["return_variance"]
    for probability in (0.05, 0.5, 0.95):
        columns[f"volatility_{probability:.0%}"] = result["volatility"].quantile(
            probability, "draw"
        )
    for level in result["level"].to_numpy():
        for short, name in (("VaR", "value_at_risk"), ("ES", "expected_shortfall")):
            columns[f"{short}_{100 * level:g}%"] = result[name].sel(level=level)
    values = {name: column.to_numpy() for name, column in columns.items()}
    return pd.DataFrame(values, pd.Index(result["horizon"].to_numpy(), name="horizon"))
