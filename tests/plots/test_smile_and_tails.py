import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import svzoo as sv
from svzoo.errors import InputError
from svzoo.plots.marginal import log_density
from svzoo.plots.options import smile


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def prices(variance=1e-4, strike=(105, 95, 100), maturity=(10, 30)):
    params = {"xi": 1e-4, "omega2": 1e-8, "lam": 0.05}
    market = {"spot": 100, "strike": strike, "maturity": maturity, "variance": variance}
    return sv.option_price(sv.GammaOU(), params, **market, details=True)


def test_the_smile_is_annualized_and_sorted_with_a_curve_a_maturity():
    found = prices()
    ax = smile(found, periods_per_year=252)
    expected = found["implied_volatility"].sel(maturity=30, strike=[95, 100, 105])
    np.testing.assert_allclose(ax.lines[1].get_ydata(), 100 * np.sqrt(252) * expected)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["10", "30"]


def test_a_posterior_smile_has_the_quantiles_of_its_draws():
    draws = [prices(variance, maturity=30) for variance in (5e-5, 1e-4, 2e-4)]
    ax = smile(xr.concat(draws, "draw").expand_dims("chain"), level=0.999)
    low, middle, _ = (100 * draw["implied_volatility"].sortby("strike") for draw in draws)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), middle)
    edge = ax.collections[0].get_paths()[0].vertices[:, 1].min()
    assert edge == pytest.approx(low.min().item(), rel=1e-3)


def test_a_smile_needs_details_and_several_strikes():
    with pytest.raises(InputError, match="details=True"):
        smile(np.ones(3))
    with pytest.raises(InputError, match="several strikes"):
        smile(prices(strike=100))


def test_the_histogram_follows_the_density_and_the_name_stays_text():
    y = pd.Series(stats.t(4).rvs(4000, random_state=1), name="$a^$")
    figure = log_density(y, periods=[1, 10])
    figure.canvas.draw()
    assert [ax.get_title() for ax in figure.axes] == ["1 period", "10 periods"]
    x, density = figure.axes[0].lines[0].get_data()
    counts = 4000 * density * np.gradient(x)
    scores = np.log(density / stats.t(4).pdf(x)) * np.sqrt(counts)
    assert abs(scores[counts > 30]).max() < 4
