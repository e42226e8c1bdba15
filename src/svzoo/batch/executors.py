"""Runs jobs here, in local processes or on a user's executor, and yields each as it ends."""

import concurrent.futures as futures
import signal
from collections.abc import Callable, Generator, Iterator, Mapping
from typing import Any

import loky

from svzoo.errors import InputError

#: None for a local process a core, a number of local processes (1: this one), or an executor.
type Executor = futures.Executor | int | None


def check_executor(executor: Any) -> futures.Executor | int:
    """Return an executor or a number of processes; a Dask client gives its executor."""
    if executor is None:
        return int(loky.cpu_count())
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    is_count = isinstance(executor, int) and not isinstance(executor, bool) and executor >= 1
    if not is_count and not isinstance(executor, futures.Executor):
        raise InputError(
            "executor must be a number of local processes, an instance of "
            f"concurrent.futures.Executor or a Dask Client; got {executor!r}."
        )
    return executor


def as_finished[K](
    jobs: Mapping[K, Callable[[], Any]], executor: futures.Executor | int
) -> Generator[tuple[K, Any]]:
    """Yield each job's key with its result, or with the error by which its executor lost it."""
    if not isinstance(executor, int):
        yield from _gather(jobs, executor)
    elif executor == 1:
        yield from ((key, job()) for key, job in jobs.items())
    elif jobs:
        yield from _in_processes(jobs, min(executor, len(jobs)))


def _gather[K](
    jobs: Mapping[K, Callable[[], Any]], executor: futures.Executor
) -> Iterator[tuple[K, Any]]:
    running: dict[futures.Future, K] = {}
    try:
        for key, job in jobs.items():
            try:
                running[executor.submit(job)] = key
            except futures.BrokenExecutor as error:
                yield key, error
        for future in futures.as_completed(running):
            yield running.pop(future), _outcome(future)
    finally:
        for future in running:
            future.cancel()


def _in_processes[K](jobs: Mapping[K, Callable[[], Any]], count: int) -> Iterator[tuple[K, Any]]:
    """Give each process a pool of its own, since a process that dies breaks its whole pool."""
    waiting = list(jobs)[::-1]
    idle = [_new_pool() for _ in range(count)]
    running: dict[futures.Future, tuple[K, futures.Executor]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                key = waiting.pop()
                running[idle[-1].submit(jobs[key])] = key, idle[-1]
                idle.pop()
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                (key, pool), outcome = running.pop(future), _outcome(future)
                if isinstance(outcome, futures.BrokenExecutor):
                    pool.shutdown()
                    pool = _new_pool()
                idle.append(pool)
                yield key, outcome
    finally:
        for pool in idle:
            pool.shutdown()
        for _, busy in running.values():
            busy.shutdown(kill_workers=True)  # type: ignore[call-arg]


def _new_pool() -> Any:
    # Loky needs no `if __name__` guard, and carries specs defined in a notebook. Ctrl-C is left
    # to the parent, which ends the workers.
    ignore = (signal.SIGINT, signal.SIG_IGN)
    return loky.ProcessPoolExecutor(1, initializer=signal.signal, initargs=ignore)


def _outcome(future: futures.Future) -> Any:
    try:
        return future.result()
    except Exception as error:
        return error
