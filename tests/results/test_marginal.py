import numpy as np
import pytest
from scipy import stats

import svzoo as sv
from svzoo.errors import InputError
from svzoo.results.marginal import fitted_law, marginal_fits

NIG = "normal_inverse_gaussian"


def test_the_fits_are_scipys_maxima():
    y = stats.norminvgauss(0.8, 0, 0.1, 1.5).rvs(3000, random_state=1)
    table = marginal_fits(y, periods=1).loc[1]
    df, _, scale = stats.t.fit(y, floc=y.mean())
    assert list(table.loc["student", ["df", "scale"]]) == pytest.approx([df, scale], rel=1e-3)
    shape, _, _, delta = stats.norminvgauss.fit(y, fb=0, floc=y.mean())
    expected = [delta, shape / delta]
    assert list(table.loc[NIG, ["delta", "gamma"]]) == pytest.approx(expected, rel=1e-3)
    assert table.loglik.idxmax() == NIG
    gain = fitted_law(NIG, table.loc[NIG]).logpdf(y) - stats.norm.logpdf(y, y.mean(), y.std())
    assert table.loc[NIG, "kl"] == pytest.approx(gain.mean())


def test_sums_are_nearer_normal_in_any_units():
    params = {"xi": 1, "omega2": 3, "lam": 1}
    y = sv.InverseGaussianOU().simulate(params, 20_000, random_seed=2).returns.values
    y[7] = np.nan
    table = marginal_fits(y)
    assert list(table.xs(NIG, level="law").n) == [19_999, 3999, 999]
    assert (np.diff(table.xs(NIG, level="law").kl) < 0).all()
    np.testing.assert_allclose(marginal_fits(y / 1e4, periods=5).kl, table.loc[5].kl, atol=1e-8)


def test_light_tails_reach_the_normal_limit_and_a_crash_stays_finite():
    y = np.random.default_rng(3).uniform(-1, 1, 400)
    table = marginal_fits(y)
    assert list(table.index.unique("periods")) == [1, 5]
    assert abs(table.loc[1].kl).max() < 1e-4
    y[100] = -300
    crash = marginal_fits(y, periods=1).kl
    assert np.isfinite(crash).all()
    assert (crash[1:] > 1).all()


@pytest.mark.parametrize(
    ("periods", "message"),
    [(50, "4 complete sums"), (0, "whole number"), ([], "empty"), (1, "have one value")],
)
def test_bad_input_is_named(periods, message):
    y = np.random.default_rng(4).normal(size=200) * (np.arange(200) % 3 == 0)
    with pytest.raises(InputError, match=message):
        marginal_fits(y, periods=periods)
