import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from support.gaussian import dense_loglik, durbin_levinson_loglik

from svzoo.engines.kalman import linear_filter
from svzoo.engines.kalman.autocovariance import Autocovariance, noisy_random_walk
from svzoo.engines.kalman.kernels import kalman, smoother


def moments(c, phi, white=1.0):
    c, phi = np.array(c), np.array(phi)
    own = np.where(phi > 0, c / np.maximum(phi, 1e-9), 2.5 * c)
    return Autocovariance(0.4, own.sum() + white, c, phi, 0.0, np.full(len(c), 0.1), own)


CASES = {
    "one": moments([0.5], [0.9]),
    "settles at once": moments([0.1], [0.2]),
    "never settles": moments([0.01, 0.3], [0.9995, 0.6]),
    "with MA(1)": moments([0.5, 0.2, 0.3], [0.97, 0.5, 0.0]),
    "negative c": moments([1.0, -0.2], [0.9, 0.6]),
    "many": moments(np.full(12, 0.05), np.exp(-np.geomspace(1e-4, 3, 12))),
}
cases = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
gaps = pytest.mark.parametrize("gaps", [False, True])


def series(n, gaps):
    y = np.random.default_rng(0).standard_t(5, n)
    if gaps:
        y[[0, 1, 7, 8, 9, n // 2, n - 1]] = np.nan
    return y


def numeric_gradient(y, arguments, position):
    def at(step):
        moved = list(arguments)
        moved[position] = moved[position] + step
        return kalman.value_and_gradient(y, *moved)[0]

    steps = np.eye(len(arguments[position])) if np.ndim(arguments[position]) else [1.0]
    return [(at(1e-7 * step) - at(-1e-7 * step)) / 2e-7 for step in steps]


@cases
@gaps
def test_value_matches_the_dense_gaussian(case, gaps):
    y = series(400, gaps)
    value = kalman.value_and_gradient(y, *case.kernel_arguments())[0]
    expected = dense_loglik(y, case.mean, case.at_lags(np.arange(400)))
    assert value == pytest.approx(expected, abs=1e-8, rel=0)
    assert np.nansum(linear_filter.innovations(y, case).log_density) == pytest.approx(value)


@cases
def test_long_series_matches_durbin_levinson(case):
    y = series(3000, False)
    expected = durbin_levinson_loglik(y, case.mean, case.at_lags(np.arange(3000)))
    value = kalman.value_and_gradient(y, *case.kernel_arguments())[0]
    assert value == pytest.approx(expected, abs=1e-8, rel=0)


@cases
@gaps
def test_gradient_matches_differences(case, gaps):
    y, arguments = series(400, gaps), case.kernel_arguments()
    slopes = kalman.value_and_gradient(y, *arguments)[1:]
    for position in range(4):
        expected = numeric_gradient(y, arguments, position)
        np.testing.assert_allclose(slopes[position], np.squeeze(expected), rtol=1e-5, atol=1e-5)


@given(
    st.lists(st.tuples(st.floats(1e-3, 2), st.floats(0.01, 0.999)), min_size=1, max_size=4),
    st.integers(1, 300),
)
def test_both_routes_agree(terms, n):
    arguments = moments(*zip(*terms, strict=True)).kernel_arguments()
    fast = kalman.complete_gradient(series(n, False), *arguments, True)
    general = kalman.general_gradient(series(n, False), *arguments, True)
    for route in (kalman.complete_gradient, kalman.general_gradient):
        assert route(series(n, False), *arguments, False)[0] == pytest.approx(fast[0], abs=1e-9)
    np.testing.assert_allclose(np.hstack(fast[:5]), np.hstack(general[:5]), rtol=1e-7, atol=1e-7)


@gaps
@pytest.mark.parametrize("variance", [0.3, -1.0, np.nan, np.inf])
def test_an_invalid_autocovariance_is_a_rejected_point(gaps, variance):
    arguments = CASES["one"]._replace(variance=variance).kernel_arguments()
    value, *slopes = kalman.value_and_gradient(series(50, gaps), *arguments)
    assert value == -np.inf
    assert not np.hstack(slopes).any()


def project(y, cov, cross, variance, mask):
    """Regress a zero-mean target on the marked values; return the estimate and its error."""
    weights = np.linalg.solve(cov[np.ix_(mask, mask)], cross[mask])
    return weights @ y[mask], variance - weights @ cross[mask]


@cases
@gaps
def test_states_match_dense_projections(case, gaps):
    n, terms = 30, len(case.c)
    y, dates = series(n, gaps), np.arange(n)
    groups = np.vstack([np.eye(terms)[0], np.ones(terms)])
    found, seen = linear_filter.states(y, case, groups), ~np.isnan(y)
    cov = linalg.toeplitz(case.at_lags(dates))
    for row, group in enumerate(groups):
        part = case._replace(c=case.c * group, variance=group @ case.term_variance)
        cross = linalg.toeplitz(part.at_lags(dates))
        for t in dates:
            for kind, known in enumerate([dates < t, dates <= t, dates >= 0]):
                value, mse = project(y - case.mean, cov, cross[t], part.variance, known & seen)
                assert found.estimate[kind, row, t] == pytest.approx(value + group.sum() * 0.1)
                assert found.mse[kind, row, t] == pytest.approx(mse)
    for t in dates[seen]:
        value, mse = project(y - case.mean, cov, cov[t], case.variance, seen & (dates != t))
        expected = stats.norm(case.mean + value, np.sqrt(mse)).logpdf(y[t])
        assert found.left_out.log_density[t] == pytest.approx(expected)
    assert np.isnan(found.left_out.log_density[~seen]).all()


@gaps
def test_random_walk_is_the_limit_of_a_vague_start(gaps):
    n, vague, walk = 40, 1e7, noisy_random_walk(0.2, 1.5, offset=-1.0)
    y, dates = series(n, gaps), np.arange(n)
    seen = ~np.isnan(y)
    cross = vague + 0.2 * np.minimum.outer(dates, dates)
    cov = cross + 1.5 * np.eye(n)
    differences = np.diff(np.eye(n)[seen], axis=0)
    exact = stats.multivariate_normal(cov=differences @ (cov - vague) @ differences.T)
    value, *slopes = kalman.value_and_gradient(y, *walk.kernel_arguments())
    assert value == pytest.approx(exact.logpdf(np.diff(y[seen])), abs=1e-6)
    for position in (0, 1, 4):
        (expected,) = numeric_gradient(y, walk.kernel_arguments(), position)
        assert slopes[position] == pytest.approx(expected, abs=1e-5)
    found = linear_filter.states(y, walk, np.ones((1, 1)))
    for t in dates:
        expected = project(y + 1, cov, cross[t], cross[t, t], seen)
        assert (found.estimate[2, 0, t], found.mse[2, 0, t]) == pytest.approx(expected, abs=1e-5)
    for t in dates[seen]:
        value, mse = project(y + 1, cov, cov[t], cov[t, t], seen & (dates != t))
        left_out = found.left_out.error[t], found.left_out.variance[t]
        assert left_out == pytest.approx((y[t] + 1 - value, mse), abs=1e-5)


@cases
def test_colouring_is_the_cholesky_factor(case):
    shocks = series(60, False)
    factor = np.linalg.cholesky(linalg.toeplitz(case.at_lags(np.arange(60))))
    coloured = smoother.colour(shocks, *case.kernel_arguments())
    np.testing.assert_allclose(coloured, case.mean + factor @ shocks, atol=1e-10)


def test_smoothing_shocks_have_the_dense_errors_autocorrelation():
    case, signal, dates = CASES["with MA(1)"], np.array([1.0, 1.0, 0.0]), np.arange(301)
    part = case._replace(c=case.c * signal, variance=signal @ case.term_variance)
    cross, cov = linalg.toeplitz(part.at_lags(dates)), linalg.toeplitz(case.at_lags(dates))
    error = (cross - cross @ np.linalg.solve(cov, cross))[150, 150:154]
    shocks = linear_filter.smoothing_shocks(case, signal, 200_000, np.random.default_rng(1))
    products = np.array([shocks[:-4] * shocks[lag : lag - 4] for lag in range(4)])
    blocks = products[:, :199_000].reshape(4, 199, -1).mean(axis=2)
    assert (abs(blocks.mean(1) - error / error[0]) < 4 * stats.sem(blocks, axis=1)).all()
