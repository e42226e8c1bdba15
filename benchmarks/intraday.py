"""Realized variance from simulated minute prices: growth with the rows, and speed beside pandas.

Run: python benchmarks/intraday.py
"""

import time
import tracemalloc

import numpy as np
import pandas as pd

from svzoo.data.intraday.days import Intraday


def minute_prices(days):
    times = pd.date_range("2010-01-01", periods=days * 1440 + 1, freq="min", tz="UTC")
    steps = np.random.default_rng(1).normal(0, 2e-4, times.size)
    return pd.Series(np.exp(steps.cumsum()), times)


def with_svzoo(prices):
    return Intraday(prices).realized_variance(288).values


def with_pandas(prices):
    """Do the same by hand, with no checks, filters or closures."""
    sampled = prices.resample("5min", closed="right", label="right").last().ffill()
    squares = (100 * np.log(sampled).diff().iloc[1:]) ** 2
    return squares.resample("24h", closed="right").sum().to_numpy()


def measure(job, prices):
    seconds = []
    for _ in range(5):
        start = time.process_time()
        job(prices)
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    job(prices)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 2**20


def main():
    results = []
    for days in (365, 3650):
        prices = minute_prices(days)
        np.testing.assert_allclose(with_svzoo(prices), with_pandas(prices))
        (seconds, memory), (peer, _) = measure(with_svzoo, prices), measure(with_pandas, prices)
        results.append((seconds, memory))
        print(
            f"{len(prices):>9,} rows: {seconds:.3f} CPU s, {memory:.0f} MiB at peak; "
            f"{seconds / peer:.1f} times pandas' bare resample"
        )
    time_growth, memory_growth = np.divide(results[1], results[0])
    print(f"At 10 times the rows: time {time_growth:.1f} times, memory {memory_growth:.1f} times")


if __name__ == "__main__":
    main()
