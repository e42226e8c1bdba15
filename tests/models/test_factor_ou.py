import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats
from support.sample_moments import z_score

import svzoo as sv
from svzoo.core.spec import check_params
from svzoo.data.assets import as_asset_returns
from svzoo.engines.assets.process import Components, joint_log_density
from svzoo.errors import DataWarning, InputError
from svzoo.plots.assets import correlation
from svzoo.results.covariances import covariances

pytestmark = pytest.mark.filterwarnings("ignore::svzoo.errors.SvzooWarning")

SPEC = sv.FactorOU()
TRUTH = {
    "loadings": np.array([1.0, -0.1, 20.0]),
    "xi": np.array([0.3, 0.005, 200.0]),
    "omega2": np.array([0.06, 2e-5, 3e4]),
    "lam": np.array([0.05, 0.1, 0.2]),
    "common_omega2": 0.8,
    "common_lam": 0.05,
}
NAMES = ["EUR", "$x^$", "_yen"]
QUICK = {"chains": 2, "cores": 1, "progressbar": False, "random_seed": 1}


def frame(n, seed=1):
    values = SPEC.simulate(TRUTH, n, random_seed=seed).returns.to_numpy()
    values[5], values[9, 1] = np.nan, np.nan
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=n), NAMES)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    path = tmp_path_factory.mktemp("factor") / "fit.nc"
    sv.save(sv.sample(SPEC, frame(300), draws=150, tune=150, sweeps=4, **QUICK), path)
    return sv.load(path)


def test_the_joint_density_is_the_multivariate_normals():
    rng = np.random.default_rng(2)
    loadings, variance, returns = rng.normal(size=3), rng.gamma(2, size=4), rng.normal(size=3)
    for own in (variance[1], 1e-18):
        variance[1] = own
        matrix = np.diag(variance[:3]) + variance[3] * np.outer(loadings, loadings)
        for seen in ([0, 1, 2], [1, 2]):
            row = np.where(np.isin(range(3), seen), returns, np.nan)
            expected = stats.multivariate_normal(cov=matrix[np.ix_(seen, seen)]).logpdf(row[seen])
            assert joint_log_density(row, loadings, variance) == pytest.approx(expected)


def test_simulated_returns_have_the_models_covariance():
    found = SPEC.simulate(TRUTH, 100_000, m=2, random_seed=3)
    y, common = found.returns.values, found.common_variance.values
    assert abs(z_score(common, 1.0)) < 4
    assert abs(z_score(y[:, 0] * y[:, 1] + 0.1 * common, 0.0)) < 4
    assert abs(z_score(y[:, 2] ** 2, 600.0)) < 4
    assert abs(z_score((found.realized_variance - found.integrated_variance).values[:, 2], 0)) < 4


def test_the_filter_matches_an_average_over_simulated_paths():
    fast = TRUTH | {"lam": np.array([0.5, 0.3, 1.0]), "common_lam": 0.5}
    y = frame(12)
    paths = SPEC.simulate(fast, 30 * 20_000, random_seed=4)
    common = paths.common_variance.values[:, None]
    own = paths.integrated_variance.values - TRUTH["loadings"] ** 2 * common
    variance = np.hstack([own, common]).reshape(20_000, 30, 4)[:, :12]
    logs = joint_log_density(y.to_numpy(), TRUTH["loadings"], variance).sum(axis=1)
    centre = special.logsumexp(logs) - np.log(logs.size)
    ratios = np.exp(
        [sv.loglik(SPEC, y, fast, particles=2000, random_seed=i) - centre for i in range(20)]
    )
    assert abs(ratios.mean() - 1) < 4 * np.hypot(
        stats.sem(ratios), stats.sem(np.exp(logs - centre))
    )


def test_the_true_models_filter_is_calibrated():
    path = SPEC.simulate(TRUTH, 2000, random_seed=8)
    y = pd.DataFrame(path["returns"].to_numpy(), columns=NAMES)
    found = sv.particle_filter(SPEC, y, TRUTH, particles=500, runs=2, random_seed=9)
    assert float(found["log_density"].sum()) == pytest.approx(float(found["loglik"]))
    for name in NAMES:
        assert stats.kstest(found["pit"].sel(asset=name), "uniform").pvalue > 1e-3
    truth = path["integrated_variance"].to_numpy()
    below = truth < found["filtered_variance_quantiles"].to_numpy()
    means = [found[name].to_numpy() - truth for name in ("filtered_variance", "predicted_variance")]
    gaps = np.concatenate([below - np.array([0.05, 0.5, 0.95])[:, None, None], means])
    batches = gaps.reshape(5, 20, -1, 3).mean(axis=2)
    assert (np.abs(batches.mean(axis=1)) < 4 * batches.std(axis=1, ddof=1) / np.sqrt(20)).all()


def test_residuals_are_by_asset(fit):
    found = sv.residuals(fit, draws=2, particles=100, random_seed=1)
    assert (found["residual"].isnull() == found["observed"].isnull()).all()
    assert sv.plots.pit(found.sel(asset="EUR")).patches
    with pytest.raises(InputError, match="one asset"):
        sv.plots.pit(found)


def test_a_period_ahead_keeps_the_stationary_law():
    components = Components.of(check_params(SPEC, TRUTH | {"common_lam": 2.0}, "exact"))
    rng = np.random.default_rng(5)
    integrated, spot = components.advance(components.stationary(20_000, rng), rng)
    assert (abs(integrated.mean(axis=0) - components.xi) < 4 * stats.sem(integrated)).all()
    law = stats.gamma(components.shape[-1], scale=components.scale[-1])
    assert stats.kstest(spot[:, -1], law.cdf).pvalue > 1e-3


def test_a_saved_fit_recovers_the_truth_in_each_assets_units(fit):
    posterior = fit["posterior"]
    assert posterior["integrated_variance"].dims == ("chain", "draw", "time", "asset")
    assert list(posterior["asset"].values) == NAMES
    for name, truth in TRUTH.items():
        draws = np.log(abs(posterior[name]))
        gap = abs(draws.mean(("chain", "draw")) - np.log(np.abs(truth)))
        assert (gap < 4 * draws.std(("chain", "draw"))).all(), name
    assert (np.sign(posterior["loadings"]) == np.sign(TRUTH["loadings"])).all()
    true_path = SPEC.simulate(TRUTH, 300, random_seed=1).integrated_variance.values
    low, high = posterior["integrated_variance"].quantile([0.005, 0.995], ("chain", "draw")).values
    assert (((low < true_path) & (true_path < high)).mean(axis=0) > 0.8).all()


def test_covariance_paths_match_the_pointwise_likelihood(fit):
    first = fit.isel(chain=[0], draw=[0])
    matrix = covariances(first)["covariance"][20].values
    expected = stats.multivariate_normal(cov=matrix).logpdf(frame(300).iloc[20])
    assert first["log_likelihood"]["y"].sel(time=frame(300).index[20]).item() == pytest.approx(
        expected
    )
    found = covariances(fit)
    assert (found["correlation"].sel(asset="EUR", other_asset="$x^$") < 0).all()
    np.testing.assert_allclose(found["correlation_quantiles"][..., 2, 2], 1)


def test_forecasts_have_the_closed_form_mean(fit):
    draws = fit["posterior"].to_dataset()

    def mean_at(lead, xi, final, lam):
        return xi + (final - xi) * np.exp(-lam * (lead - 1)) * -np.expm1(-lam) / lam

    common = mean_at(3, 1.0, draws.final_common_variance, draws.common_lam)
    total = mean_at(3, draws.xi, draws.final_variance, draws.lam) + draws.loadings**2 * common
    paths = sv.forecast(fit, 3, draws=9000, random_seed=6).sel(horizon=3)
    gap = paths["expected_variance"] - total.mean(("chain", "draw"))
    assert (abs(gap) < 4 * stats.sem(paths["integrated_variance"])).all()

    expected = (draws.loadings[..., 0] * draws.loadings[..., 2] * common).mean().item()
    products = (paths["returns"][:, 0] * paths["returns"][:, 2]).values
    assert abs(products.mean() - expected) < 4 * stats.sem(products)
    ahead = covariances(fit, horizon=3, draws=9000, quantiles=[0.01, 0.99], random_seed=7)
    spread = np.ptp(ahead["covariance_quantiles"][:, 2, 0, 2].values) / 4
    assert abs(ahead["covariance"][2, 0, 2] - expected) < 4 * spread / np.sqrt(9000)


def test_a_crash_in_new_data_raises_the_forecast(fit):
    before = sv.forecast(fit, 1, draws=200, random_seed=8)
    after = sv.forecast(fit, 1, draws=200, new_data=[5 * TRUTH["loadings"]] * 3, random_seed=8)
    assert (after["expected_variance"] > 2 * before["expected_variance"]).all()


def test_compare_prefers_the_factor_to_independent_assets(fit):
    priors = {"loadings": [0, 0, 0], "common_omega2": 1.0, "common_lam": 0.01}
    apart = sv.sample(SPEC, frame(300), priors=priors, draws=100, tune=50, sweeps=2, **QUICK)
    table = sv.compare({"apart": apart, "factor": fit})
    assert list(table.index) == ["factor", "apart"]
    assert set(table["scale"]) == {"joint returns of 3 assets"}
    assert abs(table.loc["apart", "elpd_diff"]) > 5 * table.loc["apart", "dse"]


def test_leave_future_out_scores_are_near_the_true_models(fit):
    options = {"draws": 10, "tune": 60, "cores": 1}
    scores = sv.predictive_scores(
        fit, "lfo", start=-20, refit=False, particles=100, sample_options=options, progressbar=False
    )
    y = frame(300)
    truth = np.diff(
        [sv.loglik(SPEC, y[:n], TRUTH, particles=2000, random_seed=9) for n in (280, 300)]
    )
    assert scores["elpd"].count() == 20
    # Estimating 14 parameters from 280 dates moves a date's score by about √(14/280) = 0.22, and
    # the filters' noise adds to that.
    assert abs(scores["elpd"].sum() - truth.item()) < 4 * np.sqrt(20) * 0.4


def test_plain_pymc_samples_it_and_simulates_from_it():
    y = frame(300)
    with SPEC.model(y, sweeps=2):
        trace = pm.sample(60, tune=100, compute_convergence_checks=False, **QUICK)
        replicated = pm.sample_posterior_predictive(trace, progressbar=False, random_seed=1)
        prior = pm.sample_prior_predictive(300, random_seed=1)["prior"]
    assert "jumps" in trace["sample_stats"]
    posterior, draws = trace["posterior"], replicated["posterior_predictive"]["y"]
    shared = (
        posterior["loadings"][..., 0] * posterior["loadings"][..., 1] * posterior["common_variance"]
    )
    assert abs(z_score((draws[..., 0] * draws[..., 1] - shared).values.ravel(), 0.0)) < 4
    assert abs(z_score((draws**2 / posterior["integrated_variance"]).values.ravel(), 1.0)) < 4
    assert (prior["loadings"][..., 0] > 0).all()
    means = prior["common_variance"].mean("time").values.ravel()
    assert abs(means.mean() - 1) < 4 * stats.sem(means)


def test_an_added_term_that_the_sampler_would_ignore_is_refused():
    with SPEC.model(frame(20)) as model:
        pm.Potential("extra", -model["xi"].sum())
        with pytest.raises(InputError, match="would ignore that term"):
            pm.sample(5, **QUICK)


def test_the_correlation_plot_keeps_names_as_text(fit):
    ax = correlation(fit)
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"\$x^\$", "_yen"]
    with pytest.raises(InputError, match="asset must be one of"):
        correlation(fit, asset="GBP")
    plt.close("all")


def test_series_with_different_dates_are_aligned_and_keep_their_units():
    y = frame(30).fillna(0.1)
    series = {"a": y["EUR"][:25], "b": y["_yen"][2:]}
    with pytest.warns(DataWarning, match="7 of 30 dates"):
        data = as_asset_returns({k: sv.Returns(v, units="percent") for k, v in series.items()})
    assert (data.units, list(np.isnan(data.values).sum(axis=0))) == ("percent", [5, 2])
    pd.testing.assert_frame_equal(data.from_dataset(data.to_dataset()).series, data.series)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (frame(30)["EUR"], "two or more assets"),
        (frame(30).to_numpy().T, "Transpose"),
        (frame(30).set_axis(["a", "b", "a"], axis=1), "Two assets are named 'a'"),
        (frame(30).assign(copy=lambda y: -3 * y["EUR"]), "multiple of those of 'EUR'"),
        (frame(30).assign(level=100.0 + np.arange(30)), "Asset 'level': These look like prices"),
        ({"a": frame(30)["EUR"].values, "b": frame(20)["_yen"].values}, "no dates"),
    ],
)
def test_bad_data_are_named(y, message):
    with pytest.raises(InputError, match=message):
        SPEC.model(y)


def test_bad_values_are_named():
    with pytest.raises(InputError, match="give 3, one an asset"):
        SPEC.simulate(TRUTH | {"xi": [1, 2]})
    with pytest.raises(InputError, match="two or more values"):
        SPEC.simulate(TRUTH | {"loadings": 1.0})
    with pytest.raises(InputError, match="must be one of 'exact'"):
        sv.qml(SPEC, frame(30))


@pytest.mark.slow
def test_converges_on_the_four_exchange_rates(real_data):
    prices = pd.read_csv(real_data / "hrs1994_fx_prices.csv").filter(like="_per_")
    y = {name: sv.Returns.from_prices(prices[name]) for name in prices}
    fit = sv.sample(SPEC, y, paths=False, random_seed=1, progressbar=False)
    assert fit.attrs["converged"], fit.attrs["diagnosis"]
