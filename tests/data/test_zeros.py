import numpy as np
import pandas as pd
import pytest

import svzoo as sv
from svzoo.data.zeros import describe_zeros, settle_zeros

DAYS = pd.date_range("2022-01-03", periods=700)


def rounded(seed, tick, n=700):
    """Simulated returns of a price that is rounded to the tick, in percent."""
    values = {"h_mean": 0.0, "phi": 0.95, "sigma_eta": 0.2}
    returns = sv.LogNormalSV().simulate(values, n + 1, random_seed=seed)["returns"].to_numpy()
    return tick * np.diff(np.round(returns.cumsum() / tick))


@pytest.mark.parametrize("index", [DAYS, None])
def test_flat_weekends_are_closed_days(index):
    values = np.where(DAYS.day_of_week > 4, 0.0, rounded(1, 0.05))
    data = sv.Returns(pd.Series(values, index))
    settled = settle_zeros(data).values
    np.testing.assert_array_equal(np.isnan(settled), DAYS.day_of_week > 4)
    assert not (settled == 0).any()
    assert "200 returns are exactly zero" in describe_zeros(data)[0]


def test_a_halt_is_closed():
    values = rounded(2, 1e-6)
    values[300:312] = 0.0
    missing = np.isnan(settle_zeros(sv.Returns(values)).values)
    assert list(np.flatnonzero(missing)) == list(range(300, 312))


def test_a_rounded_zero_is_a_move_within_half_a_tick():
    values = rounded(3, 0.5)
    settled = settle_zeros(sv.Returns(values)).values
    np.testing.assert_allclose(np.abs(settled[values == 0]), 0.5 / np.sqrt(12))
    np.testing.assert_array_equal(settled[values != 0], values[values != 0])
    assert "smaller than the tick" in describe_zeros(sv.Returns(values))[0]


@pytest.mark.parametrize("tick", [0.1, 0.5, 1.0])
def test_rounding_alone_is_seldom_taken_for_a_closed_market(tick):
    series = (sv.Returns(pd.Series(rounded(seed, tick), DAYS)) for seed in range(100))
    alarms = sum(np.isnan(settle_zeros(data).values).any() for data in series)
    assert alarms <= 5


def test_later_rows_do_not_change_how_the_known_ones_are_read():
    values = rounded(4, 0.5)
    other = np.append(values[:400], np.zeros(300))
    one, two = (settle_zeros(sv.Returns(v), known=400).values[:400] for v in (values, other))
    np.testing.assert_array_equal(one, two)
