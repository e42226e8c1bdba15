"""CPU-time measurements that the benchmarks share."""

import resource
import time


def cpu_seconds():
    """Return the CPU time of this process and of its finished children."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(function, *args, **kwargs):
    """Return a call's result and its CPU seconds."""
    start = cpu_seconds()
    return function(*args, **kwargs), cpu_seconds() - start


def best_times(functions, rounds=15, seconds=0.02):
    """Return the CPU seconds of one warm call of each function in a dict.

    The functions take turns and each keeps its best batch, so a busy machine treats them alike.
    """
    for function in functions.values():
        function()
    sizes = {name: max(1, int(seconds / (timed(f)[1] + 1e-7))) for name, f in functions.items()}
    best = dict.fromkeys(functions, float("inf"))
    for _ in range(rounds):
        for name, function in functions.items():
            start = time.process_time()
            for _ in range(sizes[name]):
                function()
            best[name] = min(best[name], (time.process_time() - start) / sizes[name])
    return best
