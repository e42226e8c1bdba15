"""GARCH and HAR forecasts by the ``arch`` package, as yardsticks for a backtest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from arch.univariate import HARX, Normal, arch_model
from scipy import stats

from svzoo.arguments import check_choice
from svzoo.data.series import Observed, Returns
from svzoo.engines.kalman.linear_forecasts import FLOOR
from svzoo.errors import InputError
from svzoo.forecasting.realized_baselines import HAR_LAGS, log_har_leverage, realized_garch
from svzoo.forecasting.return_scores import Columns, return_scores

_SKEWED = {"mean": "Constant", "o": 1, "dist": "skewt"}
#: The keywords of ``arch_model``.
_GARCH: dict[str, dict[str, Any]] = {
    "garch": {"mean": "Zero"},
    "garch-t": {"mean": "Zero", "dist": "t"},
    "gjr": {"mean": "Zero", "o": 1},
    "gjr-t": {"mean": "Zero", "o": 1, "dist": "t"},
    "gjr-skewt": _SKEWED,
    "egarch-skewt": _SKEWED | {"vol": "EGARCH"},
}
_OF_BOTH = {"log-har-leverage": log_har_leverage, "realized-garch": realized_garch}
# EGARCH has no formula beyond one period, so its variance is simulated.
_SIMULATIONS = 2000


def check_baseline(name: str, data: Observed) -> None:
    """Refuse a baseline that does not exist, or does not suit the series."""
    suitable = [*_GARCH, "har"] if data.kind == Returns.kind else ["har", "log-har"]
    suitable += [] if data.realized is None else ["log-har", *_OF_BOTH]
    if name in _OF_BOTH and name not in suitable:
        raise InputError(f"{name} needs both series: svzoo.Returns(values, realized=...).")
    check_choice(f"For {data.kind.replace('_', ' ')}, a baseline", name, suitable)


def baseline_forecasts(
    name: str, data: Observed, start: int, horizon: int, levels: Sequence[float]
) -> Columns:
    """Fit the rows before ``start`` and predict the others. Missing rows are passed over."""
    if name in _OF_BOTH:
        return _OF_BOTH[name](data, start, horizon, levels)
    if name not in _GARCH and data.realized is not None:
        # Its density is of realized variance, which cannot stand beside those of returns.
        variance = baseline_forecasts(name, data.realized, start, horizon, levels)["variance"]
        return {"variance": variance, "realized_variance": variance}
    level, is_returns = data[:start].variance_level, data.kind == Returns.kind
    values = data.values / (np.sqrt(level) if is_returns else level)
    if name == "log-har":
        values = np.log(np.where(values > 0, values, np.nan))
    present = ~np.isnan(values)
    seen = np.cumsum(present)[start - 1 : -1]
    if seen[0] < 2 * HAR_LAGS[-1]:
        raise InputError(f"{name} needs {2 * HAR_LAGS[-1]} observations to fit; start later.")
    options: dict[str, Any] = {}
    if name in _GARCH:
        model = arch_model(values[present], rescale=False, **_GARCH[name])
        if "vol" in _GARCH[name] and horizon > 1:
            model.distribution = type(model.distribution)(seed=0)
            options = {"method": "simulation", "simulations": _SIMULATIONS}
    else:
        model = HARX(values[present] ** (1 + is_returns), lags=list(HAR_LAGS), rescale=False)
    fitted = model.fit(last_obs=seen[0], disp="off")
    ahead = fitted.forecast(horizon=horizon, start=seen[0] - 1, **options)
    mean, spread = (part.to_numpy()[seen - seen[0]] for part in (ahead.mean, ahead.variance))
    if name in _GARCH:
        law, variance = model.distribution, ahead.residual_variance.to_numpy()[seen - seen[0]]
        shape = fitted.params.to_numpy()[len(fitted.params) - law.num_params :]
        drift = np.sqrt(level) * fitted.params.get("mu", 0.0)
        columns = return_scores(law, shape, data, drift, level * variance[:, 0], levels)
    elif is_returns:
        variance = np.maximum(mean, FLOOR)
        columns = return_scores(Normal(), np.empty(0), data, 0.0, level * variance[:, 0], levels)
    else:
        variance = np.exp(mean + spread / 2) if name == "log-har" else np.maximum(mean, FLOOR)
        law, later = stats.norm(mean[:, 0], np.sqrt(spread[:, 0])), values[start:]
        log_jacobian = -np.log(level) - (later if name == "log-har" else 0.0)
        columns = {"log_score": law.logpdf(later) + log_jacobian, "pit": law.cdf(later)}
    return columns | {"variance": level * variance.sum(axis=1)}
