import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from svzoo import plots
from svzoo.data.intraday.covariance import realized_covariance
from svzoo.data.intraday.days import Intraday
from svzoo.data.intraday.measures import realized_measures
from svzoo.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
NEW_YORK = "America/New_York"


def from_returns(returns, freq, start="2023-01-02", tz=None):
    """Prices whose percent log returns are the given ones."""
    levels = 50 * np.exp(np.r_[0, np.cumsum(returns)] / 100)
    return pd.Series(levels, pd.date_range(start, periods=levels.size, freq=freq, tz=tz))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def ticks(start, days, seed=0):
    seconds = np.sort(np.random.default_rng(seed).uniform(0, days * 86400, days * 3000))
    times = pd.Timestamp(start, tz="UTC") + pd.to_timedelta(seconds, unit="s")
    return pd.Series(50 * np.exp(noise(seconds.size, seed=seed).cumsum() / 1e4), times)


@pytest.mark.parametrize("first_day", ["2023-03-09", "2023-11-02"])
@pytest.mark.parametrize(
    ("start", "end", "m"), [("17:00", None, 7), ("09:30", "16:00", 78), ("18:00", "17:00", 23)]
)
def test_previous_tick_sampling_across_summer_time_matches_a_slow_loop(first_day, start, end, m):
    prices = ticks(first_day, 7)
    table = Intraday(prices, start=start, end=end, timezone=NEW_YORK).return_table(m)
    assert len(table) >= 6
    for date in table.index[1:]:
        eve = date - pd.Timedelta(days=int(start > "12"))
        opens = pd.Timestamp(f"{eve.date()} {start}", tz=NEW_YORK)
        closes = pd.Timestamp(f"{date.date()} {end or start}", tz=NEW_YORK)
        known = prices if end is None else prices[prices.index >= opens]
        sampled = [known.asof(opens + (closes - opens) * j / m) for j in range(m + 1)]
        expected = 100 * np.diff(np.log(pd.Series(sampled).fillna(known.iloc[0])))
        np.testing.assert_allclose(table.loc[date], expected, atol=1e-10)


def test_a_day_on_which_the_clocks_change_is_short():
    days = Intraday(ticks("2023-03-09", 7), start="17:00", timezone=NEW_YORK).days
    hours = (days["end"] - days["start"]) / pd.Timedelta(hours=1)
    assert hours[hours != 24].to_dict() == {pd.Timestamp("2023-03-12"): 23}


def test_times_without_a_zone():
    prices = ticks("2023-03-09", 7)
    hours = {"start": "17:00", "timezone": NEW_YORK}
    expected = Intraday(prices, **hours).return_table(24)
    local = Intraday(prices.tz_convert(NEW_YORK).tz_localize(None), **hours)
    universal = Intraday(prices.tz_localize(None), source_timezone="UTC", **hours)
    for days in (local, universal):
        pd.testing.assert_frame_equal(days.return_table(24), expected)
    with pytest.raises(InputError, match="source_timezone"):
        Intraday(prices.tz_localize(None), **hours)


def test_ticks_and_bars_of_either_stamp_agree(tmp_path):
    returns = noise(3, 48)
    prices = from_returns(returns.ravel(), "30min")
    bars = pd.DataFrame({"Open": prices.values[:-1], "Close": prices.values[1:]}, prices.index[:-1])
    bars.to_csv(tmp_path / "bars.csv")
    for days in (
        Intraday(prices),
        Intraday(prices.iloc[::-1]),
        Intraday(bars),
        Intraday(tmp_path / "bars.csv"),
        Intraday(bars.set_axis(prices.index[1:]), stamped="end"),
        Intraday(pd.DataFrame({"bid": prices * 0.99, "ask": prices * 1.01})),
    ):
        np.testing.assert_allclose(days.return_table(48), returns, atol=1e-10)
        np.testing.assert_allclose(days.return_table(4), returns.reshape(3, 4, 12).sum(axis=2))
        assert list(days.returns(48).index) == list(prices.index[1:])
    closes_only = Intraday(bars["Close"], stamped="start").return_table(48)
    np.testing.assert_allclose(closes_only.iloc[1:], returns[1:], atol=1e-10)


def test_units_and_series_types():
    returns = noise(3, 48)
    days = Intraday(from_returns(returns.ravel(), "30min"), units="decimal")
    rv = days.realized_variance(48)
    np.testing.assert_allclose(rv.values, (returns**2).sum(axis=1) / 1e4)
    assert (rv.m, rv.units, str(rv.index[0].date())) == (48, "decimal", "2023-01-02")
    np.testing.assert_allclose(days.returns().values, returns.sum(axis=1) / 100)


def test_weekend_and_overnight_gaps_are_left_out():
    prices = from_returns(noise(12 * 48), "30min")
    prices["2023-01-09":] *= 2
    weekdays = prices.drop(prices["2023-01-07 00:30":"2023-01-08 23:30"].index)
    measures = Intraday(weekdays).measures(48)
    assert len(measures) == 10
    assert measures["variance"].max() < 100
    assert measures["gap_return"]["2023-01-09"] > 50
    total = measures[["return", "gap_return"]].sum().sum()
    assert total == pytest.approx(100 * np.log(prices.iloc[-1] / prices.iloc[0]))
    hours = weekdays.between_time("09:30", "16:00")
    session = Intraday(hours, start="09:30", end="16:00").measures(13)
    by_day = np.log(hours).groupby(hours.index.date)
    np.testing.assert_allclose(session["return"], 100 * (by_day.last() - by_day.first()))
    with pytest.warns(DataWarning, match="trading hours"):
        Intraday(hours)


def test_the_three_filters_at_their_thresholds():
    returns = noise(7, 1440) / 40
    returns[2, np.arange(1440) % 10 < 7] = 0  # 1008 minutes with no change
    returns[3, 100:136] = returns[4, 100:135] = 0
    prices = from_returns(returns.ravel(), "min")
    absent = np.r_[5 * 1440 + 1 + 2 * np.arange(501), 6 * 1440 + 1 + 2 * np.arange(500)]
    prices = prices.drop(prices.index[absent])
    days = Intraday(prices, max_missing=500, max_unchanged=1000, max_flat=35)
    assert list(days.days["dropped"]) == [
        "",
        "",
        "max_unchanged",
        "max_flat",
        "",
        "max_missing",
        "",
    ]
    assert len(days.realized_variance(288)) == 4
    assert "2023-01-04" in repr(days)
    assert list(Intraday(prices).days["dropped"]) == [""] * 5 + ["max_missing", ""]


def test_measures_by_hand():
    result = realized_measures(np.array([[1.0, -2.0, 3.0], [0, 0, 0]]), 0.95)
    first = {name: values[0] for name, values in result.items()}
    assert (first["variance"], first["quarticity"], first["dynamic_quarticity"]) == (14, 98, 120)
    assert first["bipower"] == pytest.approx(4 * np.pi)
    assert first["robust_std_error"] == pytest.approx(np.sqrt(58))
    assert first["upper"] == pytest.approx(14 * np.exp(1.959964 * np.sqrt(2 * 98 / 3) / 14))
    assert all(values[1] == 0 for values in result.values())


def test_intervals_cover_the_integrated_variance():
    n, m = 2000, 1440
    spot = np.exp(np.sin(np.linspace(0, 6, m)))
    result = realized_measures(noise(n, m) * np.sqrt(spot / spot.sum()), 0.9)
    for prefix in ("", "robust_"):
        covered = (result[prefix + "lower"] < 1) & (result[prefix + "upper"] > 1)
        assert covered.mean() == pytest.approx(0.9, abs=4 * np.sqrt(0.09 / n))


def test_only_the_robust_error_accounts_for_jumps():
    n, m, rate, size = 4000, 288, 20, 0.15
    rng = np.random.default_rng(5)
    jumps = size * np.sqrt(rng.poisson(rate / m, (n, m))) * rng.normal(size=(n, m))
    result = realized_measures(rng.normal(size=(n, m)) / np.sqrt(m) + jumps, 0.95)
    kappa2, kappa4 = 1 + rate * size**2, 3 * rate * size**4
    variance_of_rv = kappa4 + 2 * kappa2**2 / m
    robust, plain = result["robust_std_error"] ** 2, result["std_error"] ** 2
    assert robust.mean() == pytest.approx(variance_of_rv, abs=4 * robust.std() / np.sqrt(n))
    assert plain.mean() < variance_of_rv - 8 * plain.std() / np.sqrt(n)


def test_signature_shows_noise_growing_with_m():
    n, noise_sd = 200, 0.05
    prices = from_returns(noise(n * 288) / np.sqrt(288), "5min")
    days = Intraday(prices * np.exp(noise_sd * noise(len(prices), seed=1) / 100))
    table = days.signature()
    assert (table.index[-1], table["minutes"].iloc[-1]) == (288, 5)
    expected = 1 + 2 * table.index * noise_sd**2
    assert np.all(
        np.abs(table["variance"] - expected) < 4 * expected * np.sqrt(3 / table.index / n)
    )
    ax = plots.signature(days, [12, 288])
    np.testing.assert_allclose(ax.lines[0].get_ydata(), days.signature([288, 12])["variance"])
    plt.close(ax.figure)


def seasonal_days(n=700, m=96):
    truth = np.exp(np.sin(np.linspace(0, 6, m)))
    truth[40] *= 8
    truth /= truth.mean()
    levels = np.exp(0.5 * noise(n, 1, seed=2))
    return Intraday(
        from_returns((0.1 * noise(n, m) * np.sqrt(truth * levels)).ravel(), "15min")
    ), truth


def test_seasonal_pattern_is_recovered_with_its_peak_and_removed():
    days, truth = seasonal_days()
    error = np.sqrt(2 / 700)
    raw, smooth = (np.log(days.seasonal_pattern(96, df=df) / truth) for df in (None, 12))
    assert max(raw.abs().max(), smooth.abs().max()) < 4 * error
    assert smooth.std() < 0.6 * raw.std()
    squares = days.return_table(96, deseasonalize=True) ** 2
    flat = squares.div(squares.mean(axis=1), axis=0).mean()
    assert np.abs(flat - 1).max() < 4 * error


def test_weekdays_get_their_own_level_and_a_pattern_can_be_reused():
    returns = noise(350, 24)
    returns[4::7] *= 2
    days = Intraday(from_returns(returns.ravel(), "h"))
    pattern = days.seasonal_pattern(24, df=4, by_weekday=True)
    ratio = pattern["Friday"].mean() / pattern["Monday"].mean()
    assert np.log(ratio / 4) == pytest.approx(0, abs=4 * np.sqrt(4 / 1200))
    adjusted = days.realized_variance(24, deseasonalize=pattern).values
    assert np.log(adjusted[4::7].mean() / adjusted[::7].mean()) == pytest.approx(
        0, abs=4 * np.sqrt(4 / 1200)
    )
    for by_weekday, lines in ((True, 7), (False, 2)):
        ax = plots.seasonal_pattern(days, 24, by_weekday=by_weekday)
        assert len(ax.get_legend().texts) == lines
        plt.close(ax.figure)


def test_a_lunch_break_has_no_variance_and_stays_zero():
    returns = noise(30, 48)
    returns[:, 20:24] = 0
    table = Intraday(from_returns(returns.ravel(), "30min")).return_table(48, deseasonalize=True)
    np.testing.assert_array_equal(table != 0, returns != 0)
    assert np.isfinite(table).all(axis=None)


def test_realized_covariance_on_common_days():
    a = noise(4, 48)
    b = 0.6 * a + 0.8 * noise(4, 48, seed=1)
    prices = {
        "a": from_returns(a.ravel(), "30min"),
        "b": from_returns(b[1:].ravel(), "30min", "2023-01-03"),
    }
    for given in (prices, pd.DataFrame(prices), {k: Intraday(v) for k, v in prices.items()}):
        result = realized_covariance(given, 48)
        pair = result.sel(asset="a", other_asset="b")
        np.testing.assert_allclose(pair["covariance"], (a * b).sum(axis=1)[1:])
        np.testing.assert_allclose(
            pair["correlation"], ((a * b).sum(1) / np.sqrt((a * a).sum(1) * (b * b).sum(1)))[1:]
        )
    with pytest.raises(InputError, match="trading hours"):
        realized_covariance(
            {"a": Intraday(prices["a"]), "b": Intraday(prices["b"], start="01:00")}, 24
        )


HALF_HOURS = from_returns(noise(3 * 48), "30min")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Intraday(HALF_HOURS.to_numpy()), "DatetimeIndex"),
        (lambda: Intraday(from_returns(noise(30), "D")), "daily"),
        (lambda: Intraday(HALF_HOURS - 50), "positive"),
        (lambda: Intraday(HALF_HOURS[:0]), "empty"),
        (lambda: Intraday(HALF_HOURS, start="5pm"), "time of day"),
        (lambda: Intraday(HALF_HOURS, timezone="New York"), "not a time zone"),
        (lambda: Intraday(HALF_HOURS, start="09:05", end="09:10"), "No price"),
        (lambda: Intraday(HALF_HOURS, max_flat=-1), "max_flat"),
        (lambda: Intraday(HALF_HOURS * 0 + 1, max_flat=35), "drop all"),
        (lambda: Intraday(HALF_HOURS).realized_variance(288), "m=48 or less"),
        (lambda: Intraday(HALF_HOURS).measures(48, level=95), "level"),
        (lambda: Intraday(HALF_HOURS).seasonal_pattern(48), "at least 5"),
        (lambda: Intraday(HALF_HOURS).returns(48, deseasonalize="yes"), "deseasonalize"),
        (lambda: realized_covariance({"a": HALF_HOURS}, 48), "two or more"),
        (lambda: plots.signature(HALF_HOURS), "Intraday"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_real_minute_bars_reproduce_the_reference_variances(real_data):
    bars = real_data / "eurusd_1min_2018_2019.csv.gz"
    days = Intraday(bars, start="17:00", timezone=NEW_YORK, units="decimal")
    expected = pd.read_csv(
        real_data / "rv_eurusd_multi_m_2018_2019.csv", index_col=0, parse_dates=True
    )
    assert days.returns().index[1:].equals(expected.index)
    np.testing.assert_allclose(days.returns().values[1:], expected["ret"], atol=1e-11)
    for m in (1440, 288, 144, 48, 24, 8):
        np.testing.assert_allclose(
            days.realized_variance(m).values[1:], expected[f"rv_m{m}"], rtol=1e-8
        )
