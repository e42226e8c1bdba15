from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arch import arch_model
from scipy import stats
from support import fits

import svzoo as sv
from svzoo.core.spec import bind
from svzoo.forecasting.backtest import backtest
from svzoo.forecasting.backtest_result import Backtest, coverage_tests

pytestmark = pytest.mark.filterwarnings("ignore::svzoo.SvzooWarning")

QML = (sv.OU(), {"method": "qml"})
CHEAP = {"qml": QML, "garch": "garch", "gjr-t": "gjr-t", "har": "har"}
QUIET = {"executor": 1, "progressbar": False, "random_seed": 1}
MADE_BEFORE = ["variance", "value_at_risk", "expected_shortfall"]


@pytest.fixture(scope="module")
def result():
    return backtest(CHEAP, fits.returns(), start=200, refit_every=60, **QUIET)


def test_later_data_never_change_an_earlier_forecast():
    models = CHEAP | {
        "quasi": sv.OU(),
        "ruiz": (sv.LogNormalSV(), {"method": "qml"}),
        "grid": sv.LogNormalSV(),
        "jumps": (sv.GammaOU(), {"sweeps": 2}),
    }
    y = fits.returns()[:130]
    crashed = y.with_values(
        np.concatenate([y.values[:115], [-20.0, np.nan], np.zeros(6), y.values[:7]])
    )
    options = {"start": 100, "horizon": 2, "particles": 200, "draws": 30, "tune": 30, "chains": 1}
    calm, *others = (
        backtest(models, s, **options, **QUIET).forecasts for s in (y, crashed, y[:116])
    )
    assert calm[MADE_BEFORE].notnull().all().to_dataarray().all()
    for other in others:
        # Even the forecast of the crash's own day, row 115, must not know of it.
        for names, stop in ((MADE_BEFORE, 16), (["log_score", "pit"], 15)):
            first = {"time": slice(stop)}
            xr.testing.assert_allclose(calm[names].isel(first), other[names].isel(first), rtol=1e-7)
    assert (others[0]["variance"][:, 16] != calm["variance"][:, 16]).all()


def test_forecasts_are_those_of_the_windows_fit():
    y = fits.returns()
    found = backtest(CHEAP, y, start=200, refit_every=60, window=150, horizon=3, **QUIET).forecasts
    params = sv.qml(sv.OU(), y[110:260]).params
    expected = bind(sv.OU(), y[110:270]).predict(params, 3).estimate[-3:].sum()
    assert found["variance"].sel(model="qml")[70] == pytest.approx(expected)
    garch = arch_model(y.values[110:], mean="Zero").fit(last_obs=150, disp="off")
    expected = garch.forecast(horizon=3, start=159).variance.iloc[0].sum()
    assert found["variance"].sel(model="garch")[70] == pytest.approx(expected, rel=1e-2)
    assert found["proxy"][70] == pytest.approx(y.squares[270:273].sum())
    assert found["proxy"][-2:].isnull().all()


def test_scores_and_risk_describe_one_law(result):
    garch = result.forecasts.sel(model="garch", level=0.01)
    law = stats.norm(0, np.sqrt(garch["variance"]))
    np.testing.assert_allclose(garch["log_score"], law.logpdf(garch["observed"]))
    np.testing.assert_allclose(garch["expected_shortfall"], 2.66521 * law.std(), rtol=1e-5)
    for name in CHEAP:
        one = result.forecasts.sel(model=name, level=0.05)
        clear = abs(one["pit"] - 0.05) > 0.01
        assert ((one["pit"] < 0.05) == (-one["observed"] > one["value_at_risk"]))[clear].all()


def test_tables(result):
    summary, one = result.summary(), result.forecasts.sel(model="qml")
    assert summary["qlike"].is_monotonic_increasing
    assert summary.loc["qml", "mse"] == pytest.approx(
        float(((one["proxy"] - one["variance"]) ** 2).mean())
    )
    assert summary.loc["qml", "log_score"] == pytest.approx(float(one["log_score"].mean()))
    line, row = (
        stats.linregress(one["variance"], one["proxy"]),
        result.mincer_zarnowitz().loc["qml"],
    )
    assert list(row[["intercept", "slope", "r_squared"]]) == pytest.approx(
        [line.intercept, line.slope, line.rvalue**2]
    )
    assert result.coverage().shape == (8, 6)
    assert "100 dates" in repr(result)


def test_tables_tell_a_true_forecast_from_a_false_one():
    rng = np.random.default_rng(2)
    truth = np.exp(np.sin(np.arange(3000) / 40))
    y, variance = rng.normal(0, np.sqrt(truth)), np.array([truth, truth, 0.4 * truth[::-1]])
    sd, by = np.sqrt(variance), ("model", "time")
    forecasts = xr.Dataset(
        {
            "variance": (by, variance),
            "value_at_risk": ((*by, "level"), 1.645 * sd[..., None]),
            "expected_shortfall": ((*by, "level"), 2.063 * sd[..., None]),
            "observed": ("time", y),
            "proxy": ("time", y**2),
        },
        {"model": ["true", "twin", "false"], "time": np.arange(3000), "level": [0.05]},
        {"horizon": 1},
    )
    judged = Backtest(forecasts, {}, {})
    assert judged.confidence_set()["included"].to_dict() == {
        "true": True,
        "twin": True,
        "false": False,
    }
    coverage = judged.coverage().loc[0.05]
    for p_values in (judged.mincer_zarnowitz()["p_value"], coverage["p_joint"]):
        assert p_values["true"] > 1e-3 > p_values["false"]
    assert coverage.loc["true", "shortfall_ratio"] == pytest.approx(1, abs=0.06)
    joint = Backtest(forecasts.drop_sel(model="twin"), {}, {}).mincer_zarnowitz(joint=True)
    assert joint.loc["true", "p_value"] < 1e-3 < joint.loc["false", "p_value"]


def test_coverage_tests_have_their_size_and_see_clusters():
    rng = np.random.default_rng(3)
    found = pd.DataFrame([coverage_tests(rng.random(4000) < 0.1, 0.1) for _ in range(600)])
    assert (abs((found.filter(like="p_") < 0.1).mean() - 0.1) < 4 * np.sqrt(0.09 / 600)).all()
    clustered = coverage_tests(np.arange(1000) % 100 < 5, 0.05)
    assert clustered["p_rate"] == pytest.approx(1)
    assert clustered["p_independence"] < 1e-6
    assert coverage_tests(np.zeros(250, bool), 0.01)["p_rate"] == pytest.approx(0.025, abs=1e-3)


def test_realized_variance_with_gaps_and_a_proxy():
    path = sv.LogNormalOU().simulate(
        {"xi": 1e-4, "omega2": 5e-9, "lam": 0.1}, 400, 48, random_seed=4
    )
    values = np.where(np.arange(400) % 37 == 0, np.nan, path["realized_variance"])
    models = {"qml": QML, "har": "har", "log-har": "log-har"}
    found = backtest(
        models, sv.RealizedVariance(values, 48), proxy=path["integrated_variance"].values, **QUIET
    )
    assert (found.mincer_zarnowitz()["r_squared"] > 0.5).all()
    scores = found.summary()["log_score"]
    assert scores.max() - scores.min() < 0.5  # a lost Jacobian would cost about 9
    with pytest.raises(sv.InputError, match="returns"):
        found.coverage()


def test_executors_agree_and_a_run_resumes(result, tmp_path, monkeypatch):
    options = QUIET | {"start": 200, "refit_every": 60, "folder": tmp_path}
    with ThreadPoolExecutor(2) as pool:
        threaded = backtest(CHEAP, fits.returns(), **(options | {"executor": pool}))
    assert threaded.forecasts.identical(result.forecasts)
    monkeypatch.setattr("svzoo.forecasting.backtest.estimate", None)
    assert backtest(CHEAP, fits.returns(), **options).forecasts.identical(result.forecasts)


def test_a_failed_fit_loses_nothing_else():
    with pytest.warns(sv.ReliabilityWarning, match="1 of 4 failed"):
        found = backtest(
            {"qml": QML, "har": "har"}, fits.returns(), start=30, refit_every=150, **QUIET
        )
    assert list(found.failures) == [("har", 30)]
    assert list(found.forecasts["variance"].count("time")) == [270, 120]
    assert found.summary()["failed_fits"].to_dict() == {"qml": 0, "har": 1}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": [sv.OU()]}, "dict"),
        ({"models": {"a": "egarch"}}, "baseline must be"),
        ({"models": {"a": "log-har"}}, "For returns"),
        ({"models": {"a": sv.OU()}, "drawz": 5}, "drawz"),
        ({"models": {"a": (sv.OU(), {"method": "qml", "draws": 5})}}, "only fixed"),
        ({"refit_evry": 5}, "refit_evry"),
        ({"window": 200}, "longer"),
        ({"horizon": 150}, "nothing to score"),
        ({"proxy": np.ones(20)}, "one value a row"),
        ({"proxy": fits.returns()}, "negative"),
        ({"refit_every": 0}, "refit_every"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(sv.InputError, match=message):
        backtest(**({"models": CHEAP, "y": fits.returns()} | QUIET | options))


def test_forecasts_far_below_the_proxy_draw_a_warning():
    path = sv.GammaOU().simulate(fits.TRUTH, 120, m=48, random_seed=1)
    y = sv.RealizedVariance(path["realized_variance"], m=48)
    all_noise = {"method": "qml", "fixed": {"xi": 1e-4}}
    with pytest.warns(sv.ReliabilityWarning, match="times the forecasts") as caught:
        backtest({"noisy": (sv.OU(noise=True), all_noise), "plain": QML}, y, **QUIET)
    assert not any("times the forecasts of 'plain'" in str(each.message) for each in caught)
