"""The marginal law of returns as they are summed (Barndorff-Nielsen and Shephard 2001, §5.2)."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from svzoo.arguments import check_count
from svzoo.data.checks import MIN_OBSERVATIONS
from svzoo.data.series import Returns
from svzoo.errors import InputError

_LEAST_SUMS = 3 * MIN_OBSERVATIONS
_PERIODS = (1, 5, 20)
# The range of each shape: df, and δγ. At the upper end both laws are normal to within 0.1% of
# their kurtosis.
_SHAPES = {"student": (1.0, 1e4), "normal_inverse_gaussian": (1e-3, 1e4)}
_COLUMNS = ["n", "loglik", "kl", "mean", "scale", "df", "delta", "gamma"]


def marginal_fits(y: Any, *, periods: int | Iterable[int] | None = None) -> pd.DataFrame:
    """Fit normal, Student-t and normal inverse Gaussian laws to sums of returns.

    The laws are symmetric about the sample mean. The sums are treated as independent, so the
    likelihoods are quasi-likelihoods.

    Parameters
    ----------
    y : Returns or array_like
        The returns.
    periods : int or iterable of int, optional
        How many consecutive returns make one sum: by default 1, 5 and 20, as far as the series
        allows. Sums do not overlap, and one with a missing return is left out.

    Returns
    -------
    pandas.DataFrame
        A row for each ``periods`` and ``law``: the number of sums ``n``, ``loglik``, its gain a
        sum over the normal ``kl``, the ``mean``, the normal's or Student's ``scale``, ``df``,
        and the normal inverse Gaussian's ``delta`` and ``gamma``.
    """
    rows = {}
    for count, sums in aggregated(y, periods).items():
        shared = {"n": sums.size, "mean": sums.mean()}
        fits = {"normal": {"scale": sums.std()}} | {law: _fit(law, sums) for law in _SHAPES}
        for law, values in fits.items():
            loglik = fitted_law(law, shared | values).logpdf(sums).sum()
            rows[count, law] = shared | values | {"loglik": loglik}
            rows[count, law]["kl"] = (loglik - rows[count, "normal"]["loglik"]) / sums.size
    index = pd.MultiIndex.from_tuples(list(rows), names=["periods", "law"])
    return pd.DataFrame(list(rows.values()), index, columns=_COLUMNS)


def fitted_law(law: str, row: Any) -> Any:
    """Return the ``scipy.stats`` distribution of one row of `marginal_fits`."""
    if law == "normal":
        return stats.norm(row["mean"], row["scale"])
    if law == "student":
        return stats.t(row["df"], row["mean"], row["scale"])
    return stats.norminvgauss(row["delta"] * row["gamma"], 0.0, row["mean"], row["delta"])


def aggregated(y: Any, periods: int | Iterable[int] | None) -> dict[int, np.ndarray]:
    """Sum the returns over each number of periods."""
    values = Returns(y).values
    found: dict[int, np.ndarray] = {}
    wanted = (
        _PERIODS if periods is None else periods if isinstance(periods, Iterable) else [periods]
    )
    for count in sorted({check_count("periods", count) for count in wanted}):
        sums = values[: values.size // count * count].reshape(-1, count).sum(axis=1)
        sums = sums[~np.isnan(sums)]
        if sums.size < _LEAST_SUMS and periods is None and found:
            break
        if sums.size < _LEAST_SUMS:
            raise InputError(
                f"The series has {sums.size} complete sums of {count} period(s), and a tail needs "
                f"at least {_LEAST_SUMS}. Give fewer periods, or a longer series."
            )
        if np.unique(sums, return_counts=True)[1].max() >= sums.size / 2:
            raise InputError(
                f"Half or more of the sums of {count} period(s) have one value, so no density "
                "fits them. Give more periods, or mark inactive periods as NaN."
            )
        found[count] = sums
    if not found:
        raise InputError("periods is empty; give one or more counts, such as (1, 5, 20).")
    return found


def _fit(law: str, sums: np.ndarray) -> dict[str, float]:
    centred, spread = sums - sums.mean(), sums.std()

    def values(point: np.ndarray) -> dict[str, float]:
        scale, shape = spread * np.exp(point[0]), np.exp(point[1])
        if law == "student":
            return {"scale": scale, "df": shape}
        return {"delta": scale * shape**0.5, "gamma": shape**0.5 / scale}

    def loss(point: np.ndarray) -> float:
        logs = fitted_law(law, values(point) | {"mean": 0.0}).logpdf(centred) + np.log(spread)
        return -np.maximum(logs, -1e3).mean()  # SciPy's density underflows far out in the tail

    start = [-0.3, np.log(5.0)] if law == "student" else [0.0, 0.0]
    bounds = [(-12.0, 3.0), np.log(_SHAPES[law])]
    with np.errstate(divide="ignore"):
        best = optimize.minimize(loss, start, jac="3-point", bounds=bounds, tol=1e-12)
    return values(best.x)
