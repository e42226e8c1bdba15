"""GARCH and HAR forecasts by the ``arch`` package, as yardsticks for a backtest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from arch.univariate import HARX, Normal, arch_model
from scipy import stats

from svzoo.arguments import check_choice
from svzoo.data.series import Observed, RealizedVariance, Returns
from svzoo.engines.kalman.linear_forecasts import FLOOR
from svzoo.errors import InputError

#: The order of each GARCH model's asymmetric term, and its errors.
_GARCH = {"garch": (0, "normal"), "garch-t": (0, "t"), "gjr": (1, "normal"), "gjr-t": (1, "t")}
_KINDS = dict.fromkeys(_GARCH, (Returns.kind,)) | {
    "har": (Returns.kind, RealizedVariance.kind),
    "log-har": (RealizedVariance.kind,),
}
_HAR_LAGS = [1, 5, 22]

type Columns = dict[str, np.ndarray]


def check_baseline(name: str, data: Observed) -> None:
    """Refuse a baseline that does not exist, or does not suit the series."""
    suitable = [baseline for baseline, kinds in _KINDS.items() if data.kind in kinds]
    check_choice(f"For {data.kind.replace('_', ' ')}, a baseline", name, suitable)


def baseline_forecasts(
    name: str, data: Observed, start: int, horizon: int, levels: Sequence[float]
) -> Columns:
    """Fit the rows before ``start`` and predict the others. Missing rows are passed over."""
    level, is_returns = data[:start].variance_level, data.kind == Returns.kind
    values = data.values / (np.sqrt(level) if is_returns else level)
    if name == "log-har":
        values = np.log(np.where(values > 0, values, np.nan))
    present = ~np.isnan(values)
    seen = np.cumsum(present)[start - 1 : -1]
    if seen[0] < 2 * _HAR_LAGS[-1]:
        raise InputError(f"{name} needs {2 * _HAR_LAGS[-1]} observations to fit; start later.")
    if name in _GARCH:
        order, errors = _GARCH[name]
        model = arch_model(values[present], mean="Zero", o=order, dist=errors, rescale=False)
    else:
        model = HARX(values[present] ** (1 + is_returns), lags=_HAR_LAGS, rescale=False)
    fitted = model.fit(last_obs=seen[0], disp="off")
    ahead = fitted.forecast(horizon=horizon, start=seen[0] - 1)
    mean, spread = (part.to_numpy()[seen - seen[0]] for part in (ahead.mean, ahead.variance))

    if name in _GARCH:
        variance, shape = spread, fitted.params.to_numpy()[3 + order :]
        columns = _return_scores(model.distribution, shape, data, level * spread[:, 0], levels)
    elif is_returns:
        variance = np.maximum(mean, FLOOR)
        columns = _return_scores(Normal(), np.empty(0), data, level * variance[:, 0], levels)
    else:
        variance = np.exp(mean + spread / 2) if name == "log-har" else np.maximum(mean, FLOOR)
        law, later = stats.norm(mean[:, 0], np.sqrt(spread[:, 0])), values[start:]
        log_jacobian = -np.log(level) - (later if name == "log-har" else 0.0)
        columns = {"log_score": law.logpdf(later) + log_jacobian, "pit": law.cdf(later)}
    return columns | {"variance": level * variance.sum(axis=1)}


def _return_scores(
    law: Any, shape: np.ndarray, data: Observed, variance: np.ndarray, levels: Sequence[float]
) -> Columns:
    """Score the last returns under one of arch's error laws."""
    returns, sd = data.values[-variance.size :], np.sqrt(variance)
    cutoffs = law.ppf(np.array(levels), shape)
    tails = np.array([law.partial_moment(1, cutoff, shape) for cutoff in cutoffs]) / levels
    filled, gaps = np.nan_to_num(returns), 0 * returns  # arch refuses NaN
    return {
        "log_score": law.loglikelihood(shape, filled, variance, individual=True) + gaps,
        "pit": law.cdf(filled / sd, shape) + gaps,
        "value_at_risk": -np.outer(sd, cutoffs),
        "expected_shortfall": -np.outer(sd, tails),
    }
