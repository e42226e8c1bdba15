"""Reading simulated minute bars: speed beside pandas, growth with the rows, and refusal.

Run: python benchmarks/reading.py   (Linux or macOS; writes 300 MB to a temporary folder)
"""

import gzip
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from svzoo.data.intraday.days import Intraday
from svzoo.data.read import read_prices
from svzoo.errors import InputError


def write_bars(path, days, date_format):
    rng = np.random.default_rng(1)
    clocks = [f"{minute // 60:02d}:{minute % 60:02d}:00" for minute in range(1440)]
    level = 0.0
    with path.open("w") as file:
        file.write("time,open,high,low,close\n")
        for date in pd.date_range("2010-01-01", periods=days).strftime(date_format):
            logs = level + np.r_[0, rng.normal(0, 1e-4, 1440).cumsum()]
            level, prices = logs[-1], [f"{price:.5f}" for price in np.exp(logs)]
            rows = zip(clocks, prices, prices[1:], strict=False)
            file.writelines(
                f"{date} {clock},{a},{max(a, b)},{min(a, b)},{b}\n" for clock, a, b in rows
            )


def with_pandas(path, date_format):
    """Read the same column, told which it is and how the dates are written."""
    frame = pd.read_csv(path, usecols=["time", "close"])
    return frame["close"].set_axis(pd.to_datetime(frame["time"], format=f"{date_format} %H:%M:%S"))


def to_realized_variance(path):
    return Intraday(path).realized_variance(288)


def refuse(path):
    try:
        read_prices(path)
    except InputError:
        return
    raise AssertionError("the file was not refused")


def run(job, *arguments):
    unit = 2**20 if sys.platform == "darwin" else 2**10
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    job(*arguments)
    seconds = time.process_time() - start
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / unit


def measure(job, *arguments):
    """Return CPU seconds and the rise in peak memory (MiB), in a process of its own."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(run, (job, *arguments))


def main(folder):
    path = folder / "bars.csv"
    for date_format in ("%d/%m/%Y", "%Y-%m-%d"):
        write_bars(path, 365, date_format)
        ours, peer = measure(read_prices, path)[0], measure(with_pandas, path, date_format)[0]
        print(f"One year, dates {date_format}: {ours:.2f} CPU s, {ours / peer:.1f} times pandas")
    small = measure(to_realized_variance, path)
    write_bars(path, 3650, "%Y-%m-%d")
    large = measure(to_realized_variance, path)
    growth = np.divide(large, small)
    print(f"Ten years, file to realized variance: {large[0]:.1f} CPU s, {large[1]:.0f} MiB")
    print(f"At 10 times the rows: time {growth[0]:.1f} times, memory {growth[1]:.1f} times")
    path.write_bytes(gzip.compress(b"0" * 2**24) * 256)
    print("Refusing 4 GiB of gzip: {:.1f} CPU s, {:.0f} MiB".format(*measure(refuse, path)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
