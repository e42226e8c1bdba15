"""The quasi-posterior, from sampling to everything that takes a fit."""

import functools
import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from support.real_series import SERIES

import svzoo as sv
from svzoo.core.chart import Chart
from svzoo.engines.kalman.kernels.smoother import colour
from svzoo.engines.kalman.surface import Surface
from svzoo.errors import InputError
from svzoo.estimation.estimators.qml import bind_quasi
from svzoo.results.implied import arma_form, implied_moments
from svzoo.results.variance_estimates import variance_estimates
from svzoo.sampling.adjust import widened

TRUTH = {"xi": 1.0, "omega2": 0.5, "lam": 0.05}
Y = sv.Returns(sv.OU().simulate(TRUTH, 1000, random_seed=1)["returns"])
QUIET = {"cores": 1, "progressbar": False, "random_seed": 1}


@pytest.fixture(scope="module")
def fit():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = sv.sample(sv.OU(), Y, chains=2, **QUIET)
    fit.attrs["warnings"] = " ".join(str(warning.message) for warning in caught)
    return fit


@pytest.fixture(scope="module")
def adjusted():
    return sv.sample(sv.OU(), Y, chains=2, adjust="sandwich", paths=50, **QUIET)


def test_runs_natively_and_warns_that_it_is_too_narrow(fit):
    assert fit.attrs["converged"]
    assert "object mode" not in fit.attrs["warnings"]
    assert 'adjust="sandwich"' in fit.attrs["warnings"]


@functools.cache
def importance_means(y, size=10_000):
    """Posterior means of log ξ, log ω² and log λ, and their errors, with no PyMC involved."""
    likelihood, rng = bind_quasi(sv.OU(), y), np.random.default_rng(0)
    ones = {"xi": 1.0, "omega2": 1.0, "lam": np.ones(1)}
    surface = Surface(likelihood, Chart(likelihood.parameters, {}, ones), ones)
    prior = stats.norm(np.log([likelihood.level, likelihood.level**2 / 2, 0.05]), [1.0, 1.5, 1.5])
    centre, cov = prior.mean(), np.eye(3) / 4
    for _ in range(3):
        proposal = stats.multivariate_t(centre, 2 * cov, df=4, seed=rng)
        x = proposal.rvs(size)
        with np.errstate(all="ignore"):
            log_weights = surface.values(x.T) + prior.logpdf(x).sum(axis=1) - proposal.logpdf(x)
        weights = special.softmax(log_weights)
        centre, cov = weights @ x, np.cov(x.T, aweights=weights)
    return centre, np.sqrt(weights**2 @ (x - centre) ** 2)


def assert_posterior_is_right(posterior):
    logs = np.log(posterior.to_dataset()[["xi", "omega2", "lam"]].squeeze(drop=True))
    expected, error = importance_means(Y)
    mcse = az.mcse(logs)
    for name, value, noise in zip(logs.data_vars, expected, error, strict=True):
        assert abs(logs[name].mean() - value) < 4 * np.hypot(mcse[name], noise), name


def test_posterior_matches_importance_sampling(fit):
    assert_posterior_is_right(fit["posterior"])


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_nuts_and_predictive_sampling_run_natively(sampler):
    with sv.OU().model(Y), warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*object mode.*")
        trace = pm.sample(250, tune=200, chains=2, nuts_sampler=sampler, **QUIET)
        thinned = trace.isel(draw=slice(20), missing_dims="ignore")
        predicted = pm.sample_posterior_predictive(thinned, random_seed=1, progressbar=False)
    assert_posterior_is_right(trace["posterior"])
    assert predicted["posterior_predictive"]["y"].shape == (2, 20, 1000)


def test_variance_paths_have_the_smoothers_moments(fit):
    paths = fit["posterior"]["integrated_variance"].stack(sample=("chain", "draw")).to_numpy()
    smoothed = variance_estimates(fit, draws=2000).sel(kind="smoothed", component="total")
    assert paths.min() > 0
    z = (paths.mean(axis=1) - smoothed["estimate"]) / stats.sem(paths, axis=1)
    assert abs(z).max() < 5
    assert np.mean(paths.var(axis=1) / smoothed["rmse"] ** 2) == pytest.approx(1, abs=0.05)


def test_the_adjustment_widens_and_keeps_the_fit_consistent(fit, adjusted):
    raw, wide = fit["posterior"], adjusted["posterior"]
    assert adjusted.attrs["adjust"] == "sandwich"
    for name in TRUTH:
        assert np.log(wide[name]).mean() == pytest.approx(np.log(raw[name]).mean())
        assert np.log(wide[name]).std() >= np.log(raw[name]).std()
    assert wide["xi"].std() > 1.3 * raw["xi"].std()
    np.testing.assert_allclose(wide["half_life"], np.log(2) / wide["lam"])
    np.testing.assert_allclose(wide["scales"].sel(scale_parameter="xi"), wide["xi"])
    with pytest.raises(InputError, match="adjust"):
        sv.sample(sv.OU(), Y, adjust="bread")


def test_the_adjustment_leaves_a_gaussian_series_nearly_alone():
    rv = sv.RealizedVariance(Y.squares, m=12)
    moments = bind_quasi(sv.OU(), rv).moments_at(TRUTH | {"lam": [0.5]})
    rng, n = np.random.default_rng(3), 40_000
    y = sv.RealizedVariance(np.resize(Y.squares, n), m=12)
    y = y.with_values(colour(rng.normal(size=n), *moments.kernel_arguments()))
    likelihood, best = bind_quasi(sv.OU(), y), sv.qml(sv.OU(), y).params
    surface = Surface(likelihood, Chart(likelihood.parameters, {}, best), best)
    point = surface.chart.to_point(best)
    points = rng.multivariate_normal(point, np.linalg.inv(surface.gradients(point)[1]), 200).T
    draws = surface.chart.to_params(points)
    wide = widened(likelihood, draws, {})
    # The long-run covariance has 100 degrees of freedom here.
    for name in TRUTH:
        assert 1 <= wide[name].std() / draws[name].std() + 1e-3 < 1 + 4 / np.sqrt(200)


def test_check_against_qml_says_where_it_agrees_and_where_not(fit):
    table = sv.check_against_qml(fit)
    assert list(table.index) == ["xi", "omega2", "lam[0]"]
    assert (table["verdict"] == "agrees").all()
    expected = (table["posterior_mean"] - table["qml"]) / table["qml_se"]
    np.testing.assert_allclose(table["distance"], expected)
    moved = fit.copy()
    moved["posterior"]["xi"] = fit["posterior"]["xi"] * 3
    assert sv.check_against_qml(moved).loc["xi", "verdict"].startswith("disagrees")


def test_check_against_qml_honours_fixed_values_and_admits_weakness(fit):
    held = fit.copy()
    held.attrs["fixed"] = '{"lam": [0.3]}'
    table = sv.check_against_qml(held)
    assert list(table.index) == ["xi", "omega2"]
    assert table.loc["xi", "qml"] == sv.qml(sv.OU(), Y, fixed={"lam": 0.3}).params["xi"]
    flat = fit.copy()
    noise = np.tile([1.0, -0.5], 500)  # no clustering, so no decay rate to estimate
    flat["series"]["observed"] = fit["series"]["observed"].copy(data=noise)
    assert "too weak" in sv.check_against_qml(flat).loc["lam[0]", "verdict"]


def test_a_posterior_gives_implied_values_draw_by_draw(fit):
    moments, form = implied_moments(fit, draws=20), arma_form(fit, draws=20)
    thinned = fit["posterior"].to_dataset().sel(draw=moments["draw"])
    assert moments["kurtosis"].shape == (2, 10)
    np.testing.assert_allclose(moments["mean"].sel(series="squared_returns"), thinned["xi"])
    np.testing.assert_allclose(form["garch_alpha"] + form["garch_beta"], np.exp(-thinned["lam"]))


def test_scales_keep_different_quantities_apart():
    rv = sv.RealizedVariance(Y.squares, m=2)
    scales = {bind_quasi(sv.OU(), y).scale for y in (Y, rv)}
    assert len(scales | {"returns", "realized variance"}) == 4


def test_another_series_builds_the_same_graph():
    def printed(y):
        model = sv.OU(2, price_jumps=True, noise=True).model(y)
        return model.logp().dprint(file="str", print_type=True)

    one, other = (
        sv.RealizedVariance(Y.squares, m=78),
        sv.RealizedVariance(Y.squares[:77] / 9, m=288),
    )
    assert printed(one) == printed(other)


@pytest.mark.slow
@pytest.mark.parametrize("name", SERIES)
@pytest.mark.parametrize(
    "spec",
    [
        sv.OU(),
        sv.OU(price_jumps=True),
        sv.OU(2),
        sv.OU(2, price_jumps=True),
        sv.OU(noise=True),
        sv.CARMA(price_jumps=True),
        sv.LongMemory(price_jumps=True),
    ],
    ids=repr,
)
def test_converges_on_real_series(real_data, spec, name):
    fit = sv.sample(spec, SERIES[name](real_data), paths=False, **QUIET)
    assert fit.attrs["converged"], fit.attrs["diagnosis"]


@pytest.mark.slow
def test_a_chain_starts_at_the_initial_value_of_xi():
    options = {"draws": 1, "tune": 0, "chains": 1, "paths": False, "init": "adapt_diag", **QUIET}
    with warnings.catch_warnings(action="ignore"):
        # Steps this short leave the chain where it started.
        nuts = {"step_scale": 1e-9, "max_treedepth": 1}
        fit = sv.sample(sv.OU(), Y, initvals={"xi": 7.0}, nuts=nuts, **options)
    assert fit["posterior"]["xi"].item() == pytest.approx(7.0, rel=1e-4)
