"""QML against statsmodels, compile time for a second series, and memory, on simulated returns.

Run with OMP_NUM_THREADS=1, naming any of the parts: qml, compile, memory.
"""

import os
import subprocess
import sys
import tempfile
import tracemalloc
import warnings

from timing import best_times, timed

import svzoo as sv

TRUTH = {"xi": 0.65, "omega2": 0.11, "lam": 0.024}
QUIET = {"cores": 1, "progressbar": False, "quiet": True, "random_seed": 1}


def series(n, seed=1):
    return sv.Returns(sv.OU().simulate(TRUTH, n, random_seed=seed)["returns"])


def qml():
    from statsmodels.tsa.arima.model import ARIMA

    for seed in range(1, 4):
        y = series(3000, seed)
        calls = {
            "ours": lambda y=y: sv.qml(sv.OU(), y).std_errors,
            "statsmodels": lambda y=y: ARIMA(y.squares, order=(1, 0, 1)).fit().bse,
        }
        ours, theirs = best_times(calls, rounds=5).values()
        print(f"{1e3 * ours:.1f} ms, statsmodels {1e3 * theirs:.0f} ms: {theirs / ours:.1f} times")


def fits():
    """Time the calls of one process, after its imports."""
    y, sample = series(3000), sv.sample
    print(f"  qml: {timed(sv.qml, sv.OU(), y)[1]:.1f} s")
    for label, options in {"default": {}, "nutpie": {"nuts_sampler": "nutpie"}}.items():
        first = timed(sample, sv.OU(), y, **options, **QUIET)[1]
        second = timed(sample, sv.OU(), series(2500, 2), **options, **QUIET)[1]
        print(f"  sample, {label}: {first:.1f} s, then {second:.1f} s for another length")


def compile():
    with tempfile.TemporaryDirectory() as cache:
        caches = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        for label in ("cold cache", "new process, warm cache"):
            print(label, flush=True)
            subprocess.run([sys.executable, __file__, "fits"], env=os.environ | caches, check=True)


def memory():
    sv.variance_estimates(sv.qml(sv.OU(), series(500)))
    for n in (7000, 70_000, 700_000):
        y = series(n)
        tracemalloc.start()
        estimate, seconds = timed(sv.qml, sv.OU(), y)
        fitting = tracemalloc.get_traced_memory()[1]
        sv.variance_estimates(estimate)
        both = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"n = {n}: qml takes {seconds:.2f} s and {fitting / n:.0f} bytes a return;")
        print(f"  with variance_estimates, {both / n:.0f} bytes")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (qml, compile, memory, fits)}
    for name in sys.argv[1:] or ["qml", "compile", "memory"]:
        parts[name]()
