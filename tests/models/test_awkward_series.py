"""Series on which a model with normal errors, or with no rule for zeros, goes wrong."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import fits, saved_fits

import svzoo as sv


def rounded():
    """Simulated prices near 1, in cents, so that over a third of the returns are zero."""
    moves = sv.GammaOU().simulate({"xi": 1.5, "omega2": 0.6, "lam": 0.05}, 500, random_seed=2)
    prices = np.exp(moves["returns"].to_numpy().cumsum() / 100).round(2)
    return sv.Returns.from_prices(pd.Series(prices, pd.bdate_range("2021-01-04", periods=500)))


def with_weekends(y):
    return sv.Returns(y.series.asfreq("D", fill_value=0.0), units="percent")


@pytest.mark.filterwarnings("ignore::svzoo.ConvergenceWarning")
def test_rounding_gives_a_sound_fit_and_a_warning():
    with pytest.warns(sv.DataWarning, match="zero"):
        fit = sv.sample(
            sv.GammaOU(), y := rounded(), draws=100, tune=100, random_seed=1, **fits.QUICK
        )
    assert np.mean(y.values == 0) > 0.25
    low, high = fit.posterior["xi"].quantile([0.01, 0.99])
    assert y.variance_level / 3 < low < y.variance_level < high < 3 * y.variance_level


@pytest.mark.filterwarnings("ignore::svzoo.DataWarning")
@pytest.mark.parametrize(
    ("spec", "params"),
    [(sv.LogNormalSV(), {"h_mean": 0, "phi": 0.9, "sigma_eta": 0.3}), (sv.GammaOU(), fits.TRUTH)],
)
def test_flat_weekends_count_as_missing(spec, params):
    y = sv.Returns(pd.Series(fits.returns().values, pd.bdate_range("2021-01-04", periods=300)))
    flat, gaps = with_weekends(y), sv.Returns(y.series.asfreq("D"))
    found, wanted = (sv.loglik(spec, s, params, "exact", random_seed=1) for s in (flat, gaps))
    assert found == wanted


@pytest.mark.parametrize("name", ["jump", "price-jumps", "log-ou-jumps", "grid-mean"])
def test_return_variance_is_the_variance_of_the_forecasts_returns(name):
    future = {"regressors": {"x": [0.0, 2.0, -1.0]}} if name in ("price-jumps", "grid-mean") else {}
    ahead = sv.forecast(saved_fits.load(name), 3, draws=100_000, random_seed=1, **future)
    squares = (ahead["returns"] - ahead["returns"].mean("draw")).to_numpy() ** 2
    assert (abs(ahead["return_variance"] - squares.mean(axis=0)) < 4.5 * stats.sem(squares)).all()
    assert (ahead["return_variance"] > ahead["expected_variance"]).all()


@pytest.mark.parametrize(
    "call",
    [
        lambda: sv.GammaOU(factors=200),
        lambda: sv.OU(factors=200),
        lambda: sv.LogNormalSV(factors=200),
        lambda: sv.loglik(sv.GammaOU(), fits.returns(), fits.TRUTH, particles=10**10),
    ],
)
def test_sizes_beyond_the_limits_are_refused_at_once(call):
    with pytest.raises(sv.InputError, match="most"):
        call()
