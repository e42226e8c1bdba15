import numpy as np
import pytest
from scipy import special, stats

from svzoo.core.error_laws import Errors, LogNormalMixture

RETURNS = np.array([0.0, 0.4, -1.5, 4.0, -25.0])
REALIZED = np.array([0.05, 0.6, 1.1, 3.0, 40.0])
ERRORS = [
    Errors(True),
    Errors(True, 1, 4.5),
    Errors(False, 288),
    Errors(False, 5),
    Errors(False, 78, 7.0),
]


def law_given(errors, variance):
    df = errors.df
    if errors.is_returns:
        sd = np.sqrt(variance)
        return stats.norm(0, sd) if errors.is_normal else stats.t(df, 0, sd * np.sqrt(1 - 2 / df))
    if errors.is_normal:
        return stats.chi2(errors.m, scale=variance / errors.m)
    return stats.f(errors.m, df, scale=variance * (1 - 2 / df))


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("spread", [0.05, 0.5, 1.4])
def test_mixture_matches_a_dense_sum(errors, spread):
    values = RETURNS if errors.is_returns else REALIZED
    mixture = LogNormalMixture(errors, np.full(5, -0.2), np.full(5, spread))
    logs = np.linspace(-14, 12, 13_001)[:, None]
    prior, law = (
        stats.norm.logpdf(logs, -0.2, spread) + np.log(0.002),
        law_given(errors, np.exp(logs)),
    )
    expected = special.logsumexp(prior + law.logpdf(values), axis=0)
    np.testing.assert_allclose(mixture.log_density(values), expected, atol=1e-3)
    below = (np.exp(prior) * law.cdf(values)).sum(axis=0)
    np.testing.assert_allclose(mixture.pit(values), below, atol=1e-4)


@pytest.mark.parametrize("errors", ERRORS)
def test_draws_follow_the_mixture(errors):
    mixture = LogNormalMixture(errors, np.linspace(-2, 2, 5000), np.full(5000, 0.3))
    values = mixture.draw(1, np.random.default_rng(1))[:, 0]
    assert stats.kstest(mixture.pit(values), "uniform").pvalue > 1e-3


def test_a_known_variance_and_missing_values():
    mixture = LogNormalMixture(Errors(True), np.zeros(3), np.zeros(3))
    values = np.array([0.0, -6.0, np.nan])
    np.testing.assert_allclose(mixture.log_density(values), stats.norm.logpdf(values), atol=1e-6)
    np.testing.assert_allclose(mixture.pit(values), stats.norm.cdf(values))
