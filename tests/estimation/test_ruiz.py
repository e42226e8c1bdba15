import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special
from support.gaussian import dense_loglik
from support.log_normal import z_scores

import svzoo as sv
from svzoo.core.spec import bind
from svzoo.engines.kalman.log_square_moments import log_squares, noise_moments
from svzoo.errors import InputError
from svzoo.estimation.estimate import estimate
from svzoo.estimation.estimators.gmm import model_moments, moment_orders
from svzoo.estimation.ruiz import asymptotic_errors, normality_test

AR1, WALK = sv.LogNormalSV(), sv.LogNormalSV(dynamics="random_walk")
STUDENT, STUDENT_WALK = sv.LogNormalSV("student"), sv.LogNormalSV("student", "random_walk")
PARAMS = {"h_mean": -1.0, "phi": 0.9, "sigma_eta": 0.35}


def returns(spec, params, n, seed):
    return spec.simulate(params, n=n, random_seed=seed).returns.to_numpy()


@pytest.fixture(scope="module")
def yen(real_data):
    changes = np.diff(np.log(pd.read_csv(real_data / "hrs1994_fx_prices.csv").jpy_per_usd))
    return changes - changes.mean()


@pytest.mark.parametrize(
    ("phi", "variance", "printed"),
    [
        (0.9, 1.0, [(0.0306, 0.2890), (0.0125, 0.1180), (0.0088, 0.0834)]),
        (0.7, 1.0, [(0.1033, 0.4802), (0.0422, 0.1960), (0.0298, 0.1386)]),
        (0.9, 0.09, [(0.0792, 0.1004), (0.0323, 0.0410), (0.0229, 0.0290)]),
        (0.7, 0.09, [(0.6761, 0.3407), (0.2760, 0.1391), (0.1951, 0.0983)]),
    ],
)
def test_table_1(phi, variance, printed):
    for n, figures in zip([500, 3000, 6000], printed, strict=True):
        errors = asymptotic_errors(AR1, {"phi": phi, "sigma_eta": variance**0.5}, n)
        assert (errors["phi"], errors["sigma2_eta"]) == pytest.approx(figures, abs=1e-4)


def test_table_3():
    printed = {0.09: 0.03196, 0.01: 0.00603, 0.0009: 0.00098, 0.0001: 0.00019}
    for variance, figure in printed.items():
        errors = asymptotic_errors(WALK, {"sigma_eta": variance**0.5}, 500)
        assert errors["sigma2_eta"] == pytest.approx(figure, abs=1e-5)


@pytest.mark.parametrize(
    ("df", "phi", "variance", "estimated", "known"),
    [
        (6, 0.95, 0.09, (0.6634, 1.3577), (0.6708, 1.3847)),
        (10, 0.95, 0.09, (0.6556, 1.3342), (0.6647, 1.3670)),
        (6, 0.95, 0.01, (2.2472, 0.6645), (2.2785, 0.6792)),
        (6, 0.99, 0.09, (0.1646, 0.8275), (0.1650, 0.8367)),
    ],
)
def test_table_5a(df, phi, variance, estimated, known):
    params = {"phi": phi, "sigma_eta": variance**0.5, "df": df}
    for df_known, figures in [(False, estimated), (True, known)]:
        errors = asymptotic_errors(STUDENT, params, 1, df_known=df_known)
        # One entry, 0.6645, is 2 off in its last digit.
        assert (errors["phi"], errors["sigma2_eta"]) == pytest.approx(figures, abs=2.5e-4)


@pytest.mark.parametrize(("variance", "figure"), [(0.09, 0.7183), (0.01, 0.1367), (0.001, 0.0242)])
def test_table_5b_with_estimated_df(variance, figure):
    errors = asymptotic_errors(STUDENT_WALK, {"sigma_eta": variance**0.5, "df": 6}, 1)
    assert errors["sigma2_eta"] == pytest.approx(figure, abs=1e-4)


def test_table_5b_with_known_df_matches_the_time_domain_and_not_the_print():
    noise, cumulant = noise_moments({"df": 6.0})[1], np.pi**4 + special.polygamma(3, 3.0)

    def information_and_score_variance(n):
        difference = np.diff(np.eye(n + 1), axis=0)
        inverse = linalg.inv(0.09 * np.eye(n) + noise * difference @ difference.T)
        information, loadings = np.sum(inverse**2) / 2, ((inverse @ difference) ** 2).sum(axis=0)
        return np.array([information, information + cumulant * np.sum(loadings**2) / 4])

    # The difference of two lengths removes the effect of the series' ends.
    bread, meat = (information_and_score_variance(400) - information_and_score_variance(200)) / 200
    errors = asymptotic_errors(STUDENT_WALK, {"sigma_eta": 0.3, "df": 6}, 1, df_known=True)
    assert errors["sigma2_eta"] == pytest.approx(np.sqrt(meat) / bread, rel=1e-6)
    assert errors["sigma2_eta"] < 0.7384 - 0.01


def test_table_8a(yen):
    test = normality_test(AR1, yen)
    constant = 945 / 2 * np.log(2 * np.pi)
    normal, student = test.normal.params, test.student.params
    # The confirmed figures fix the mean at the sample mean, which moves the fifth decimal.
    assert (normal["phi"], normal["sigma_eta"] ** 2) == pytest.approx((0.99471, 0.00491), abs=2e-5)
    assert (student["phi"], student["sigma_eta"] ** 2) == pytest.approx(
        (0.99534, 0.00417), abs=2e-5
    )
    assert noise_moments(student)[1] == pytest.approx(5.293, abs=1e-3)
    assert test.normal.loglik + constant == pytest.approx(-1272.64, abs=0.01)
    assert test.student.loglik + constant == pytest.approx(-1271.50, abs=0.01)


def test_table_8b(yen):
    test = normality_test(WALK, yen)
    assert test.normal.params["sigma_eta"] ** 2 == pytest.approx(0.00336, abs=1e-5)
    assert test.student.params["sigma_eta"] ** 2 == pytest.approx(0.00298, abs=1e-5)
    assert noise_moments(test.student.params)[1] == pytest.approx(5.304, abs=1e-3)
    assert test.student.params["df"] == pytest.approx(6.35, abs=0.01)
    assert test.statistic == pytest.approx(2.4, abs=0.05)
    assert 0.05 < test.p_value < 0.1 < test.robust_p_value
    moments = estimate(WALK, yen, method="moments")
    assert moments.params["sigma_eta"] ** 2 == pytest.approx(0.839, abs=1e-3)


def test_quasi_likelihood_is_the_gaussian_density_of_log_squares():
    params = PARAMS | {"df": 7.0}
    y = returns(STUDENT, params, 80, seed=1)
    y[3], y[7] = np.nan, 0.0
    x, moments = np.log(np.where(y == 0, np.nan, y) ** 2), log_squares(params)
    exact = dense_loglik(x, moments.mean, moments.at_lags(np.arange(80)))
    assert sv.loglik(STUDENT, y, params, "quasi") == pytest.approx(exact, abs=1e-8)


def test_pointwise_terms_are_densities_of_returns():
    y, logs = returns(AR1, PARAMS, 15, seed=2), np.linspace(-9, 8, 60)

    def density(value):
        likelihood = bind(AR1, np.append(y, value), "quasi")
        return np.exp(
            likelihood.describe_draw(PARAMS, {}, np.random.default_rng(0))["log_likelihood"][-1]
        )

    positive = np.trapezoid([density(value) * value for value in np.exp(logs)], logs)
    assert 2 * positive == pytest.approx(1.0, abs=1e-6)


def test_zeros_are_counted_and_units_do_not_matter():
    y = returns(AR1, PARAMS, 1500, seed=3)
    y[[5, 50, 500]] = 0.0
    small, large = sv.qml(AR1, y), sv.qml(AR1, 100 * y)
    assert "3 exact zero" in small.notes[0]
    assert large.params == pytest.approx(
        small.params | {"h_mean": small.params["h_mean"] + np.log(1e4)}, abs=1e-4
    )


def test_known_df_is_held_and_student_never_scores_below_normal():
    y = returns(AR1, PARAMS, 1000, seed=4)
    assert sv.qml(STUDENT, y, fixed={"df": 6}).params["df"] == 6
    assert sv.qml(STUDENT, y).loglik >= sv.qml(AR1, y).loglik - 1e-6


@pytest.mark.slow
def test_qml_has_its_asymptotic_errors_and_the_robust_test_its_size():
    runs, params = 200, {"sigma_eta": 0.3}
    tests = [normality_test(WALK, returns(WALK, params, 1500, seed)) for seed in range(runs)]
    found = np.array([test.normal.params["sigma_eta"] for test in tests])
    standard = (found - 0.3) / asymptotic_errors(WALK, params, 1500)["sigma_eta"]
    assert abs(z_scores(standard**2 - 1)) < 4
    rejected = np.mean([(t.p_value < 0.05, t.robust_p_value < 0.05) for t in tests], axis=0)
    print("rejection rates at 5%: Ruiz's, robust", rejected)
    margin = 3 * np.sqrt(0.05 * 0.95 / runs)
    assert abs(rejected[1] - 0.05) < margin < rejected[0] - 0.05


def test_method_of_moments_has_its_standard_error():
    rng, standard = np.random.default_rng(5), []
    for _ in range(500):
        fit = estimate(WALK, returns(WALK, {"sigma_eta": 1.0}, 400, rng), method="moments")
        variance, error = (
            float(word.strip(".,")) for word in np.array(fit.notes[0].split())[[7, -1]]
        )
        standard.append((variance - 1.0) / error)
    standard = np.array(standard)
    assert abs(z_scores(standard**2 - 1)) < 4


def test_gmm_moments_match_simulation():
    size, orders = np.abs(returns(AR1, PARAMS, 200_000, seed=6)), moment_orders(3)
    rows = np.column_stack([size**p * np.roll(size, lag) ** q for p, q, lag in orders])
    expected = model_moments({k: np.array([v]) for k, v in PARAMS.items()}, orders)[:, 0]
    assert np.abs(z_scores(rows.reshape(200, 1000, -1).mean(axis=1) - expected)).max() < 4


def test_gmm_recovers_the_truth_in_any_units():
    y = returns(AR1, PARAMS, 40_000, seed=7)
    y[100] = np.nan
    fit, scaled = estimate(AR1, y, method="gmm"), estimate(AR1, y / 100, method="gmm")
    for name, value in PARAMS.items():
        assert abs(fit.params[name] - value) < 4 * fit.std_errors[name] < 0.15
    assert scaled.params["phi"] == pytest.approx(fit.params["phi"], abs=1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda y: estimate(WALK, y, method="gmm"), "GMM fits"),
        (lambda y: estimate(AR1, y, method="gmm"), "fewer lags"),
        (lambda y: estimate(AR1, y, method="moments"), "random_walk"),
        (lambda y: normality_test(sv.LogNormalOU(), y), "LogNormalSV"),
        (lambda y: asymptotic_errors(AR1, {"phi": 0.9}, 100), "sigma_eta"),
        (lambda y: sv.qml(AR1, np.where(np.arange(50) < 5, y, 0.0)), "not zero"),
    ],
)
def test_refusals_say_why(call, words):
    with pytest.raises(InputError, match=words):
        call(returns(AR1, PARAMS, 50, seed=8))
