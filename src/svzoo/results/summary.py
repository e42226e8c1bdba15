"""The table of a posterior's parameters."""

import arviz as az
import pandas as pd
import xarray as xr

from svzoo.arguments import check_fraction
from svzoo.core.traces import varying_parameters
from svzoo.storage.recipe import check_fit


def summary(fit: xr.DataTree, *, level: float = 0.9) -> pd.DataFrame:
    """Summarize the parameters, sampled and derived; ``arviz.summary`` would list every date too.

    Parameters
    ----------
    fit : xarray.DataTree
        A result of `svzoo.sample`.
    level : float
        The probability within the equal-tailed interval.

    Returns
    -------
    pandas.DataFrame
        A row for each parameter that is not fixed: its ``mean`` and ``sd``, the interval's ends
        (``5%`` and ``95%`` by default), the effective draws ``ess``, and ``r_hat``.
    """
    check_fit(fit)
    tail, posterior = (1 - check_fraction("level", level, 0.9)) / 2, fit["posterior"].to_dataset()
    names = varying_parameters(posterior)
    columns = ["mean", "sd", f"{100 * tail:.6g}%", f"{100 - 100 * tail:.6g}%", "ess", "r_hat"]
    if not names:
        return pd.DataFrame(columns=columns)
    table = pd.DataFrame(
        az.summary(posterior[names], ci_prob=level, ci_kind="eti", round_to="none")
    )
    ends = [name for name in table if name.startswith("eti")]
    table["ess"] = table["ess_bulk"].round().astype("Int64")
    table = table[["mean", "sd", *ends, "ess", "r_hat"]]
    return table.set_axis(columns, axis=1).rename_axis("parameter")
