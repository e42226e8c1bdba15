"""The strong baselines, the Diebold-Mariano test, and the variance of returns in a backtest."""

import numpy as np
import pytest
import xarray as xr
from arch import arch_model
from scipy import stats

import svzoo as sv
from svzoo.forecasting.backtest_result import Backtest

pytestmark = pytest.mark.filterwarnings("ignore::svzoo.SvzooWarning")

QUIET = {"executor": 1, "progressbar": False, "random_seed": 1}
SPEC = sv.LogNormalSV(leverage=True)
TRUTH = {"h_mean": 0.0, "phi": 0.97, "sigma_eta": 0.2, "rho": -0.6}
MODELS = {
    name: name for name in ("gjr-skewt", "egarch-skewt", "log-har-leverage", "realized-garch")
}


def joined(returns, realized):
    return sv.Returns(returns, realized=sv.RealizedVariance(realized, 78))


def simulated(n):
    path = SPEC.simulate(TRUTH | {"rv_bias": -0.3, "rv_tau": -0.1, "rv_sd": 0.4}, n, random_seed=1)
    return path["returns"].to_numpy().copy(), path["realized_variance"].to_numpy().copy()


def test_later_data_never_change_an_earlier_forecast():
    returns, realized = simulated(400)
    models, options = (
        MODELS | {"ml": (SPEC, {"method": "ml"})},
        {"start": 350, "horizon": 3} | QUIET,
    )
    calm = sv.backtest(models, joined(returns, realized), **options).forecasts
    returns[370], realized[370] = -15.0, 90.0
    crashed = sv.backtest(models, joined(returns, realized), **options).forecasts
    xr.testing.assert_allclose(calm["variance"][:, :21], crashed["variance"][:, :21], rtol=1e-7)
    assert (crashed["variance"][:, 21] > calm["variance"][:, 21]).all()


def test_skewed_gjr_is_that_of_arch():
    returns = simulated(900)[0]
    found = sv.backtest({"g": "gjr-skewt"}, returns, start=700, **QUIET).forecasts.sel(model="g")
    model = arch_model(returns, o=1, dist="skewt")
    fit = model.fit(last_obs=700, disp="off")
    variance = fit.forecast(start=699).variance.to_numpy()[:-1, 0]
    residuals, shape = returns[700:] - fit.params["mu"], fit.params.to_numpy()[-2:]
    scores = model.distribution.loglikelihood(shape, residuals, variance, individual=True)
    np.testing.assert_allclose(found["variance"], variance, rtol=0.01)
    np.testing.assert_allclose(found["log_score"], scores, atol=0.01)


@pytest.mark.parametrize("horizon", [1, 5])
def test_forecasts_of_realized_variance_are_unbiased(horizon):
    models = {"har": "log-har-leverage", "garch": "realized-garch", "ml": (SPEC, {"method": "ml"})}
    options = {"start": 4000, "refit_every": 2000, "horizon": horizon} | QUIET
    found = sv.backtest(models, joined(*simulated(6000)), **options).forecasts
    ratios = (found["proxy"] / found["variance"])[::horizon].dropna("time").transpose("time", ...)
    # The factor 1.25 counts the error of parameters fitted to twice as many dates.
    assert (abs(ratios.mean("time") - 1) < 4 * 1.25 * stats.sem(ratios)).all()


def result_of(variances, proxy, horizon=1):
    forecasts = xr.Dataset(
        {"variance": (("model", "time"), list(variances.values())), "proxy": ("time", proxy)},
        {"model": list(variances), "time": np.arange(len(proxy))},
        {"horizon": horizon},
    )
    return Backtest(forecasts, {}, {})


def test_diebold_mariano_has_its_size_with_overlapping_forecasts_and_has_power():
    rng, runs, alarms, hits = np.random.default_rng(1), 200, 0, 0

    def overlapping():
        return np.convolve(rng.standard_normal(1004), np.ones(5), "valid")

    for _ in range(runs):
        variances = {"a": 30 + overlapping(), "b": 30 + overlapping(), "c": 30 + 2 * overlapping()}
        table = result_of(variances, np.full(1000, 30.0), 5).diebold_mariano("mse")
        alarms += table.loc["b", "p_value"] < 0.05
        hits += table.loc["c", "statistic"] < -1.96
    assert alarms <= stats.binom.isf(0.001, runs, 0.05)
    assert hits == runs


def test_an_absurd_loss_never_stands_in_a_confidence_set():
    proxy = np.random.default_rng(2).chisquare(5, 300) / 5
    broken = np.where(np.arange(300) == 50, 1e-10, 1.0)
    table = result_of({"sound": np.ones(300), "broken": broken}, proxy).confidence_set()
    assert table["included"].to_dict() == {"sound": True, "broken": False}
