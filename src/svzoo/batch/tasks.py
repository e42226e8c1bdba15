"""A resumable map over an executor, which survives the failure of any one task."""

import contextlib
import dataclasses
import json
import os
import threading
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import threadpoolctl
import xarray as xr

from svzoo import errors
from svzoo.arguments import generator
from svzoo.batch.executors import Executor, as_finished, check_executor
from svzoo.batch.task_files import TaskFile, fingerprint
from svzoo.errors import InputError, ReliabilityWarning
from svzoo.progress import progress
from svzoo.sampling.interrupts import all_or_nothing
from svzoo.storage.recipe import to_json
from svzoo.storage.saving import as_path

# PyTensor's compiler and the warning filters are not thread-safe.
_ONE_AT_A_TIME = threading.RLock()

type _Notes = list[tuple[str, str]]


class Results(Mapping[Any, Any]):
    """Results by key. One that is kept in a folder is read when asked for, to spare memory."""

    def __init__(self, held: dict[Any, Any]) -> None:
        self._held = held

    def __getitem__(self, key: Any) -> Any:
        value = self._held[key]
        return value.read() if isinstance(value, TaskFile) else value

    def __contains__(self, key: object) -> bool:
        return key in self._held

    def __iter__(self) -> Iterator[Any]:
        return iter(self._held)

    def __len__(self) -> int:
        return len(self._held)

    def __repr__(self) -> str:
        return f"Results({list(self)})"

    def renamed(self, names: Mapping[Any, Any]) -> "Results":
        """Pick some of the results, each under the name that its key maps to."""
        return Results({name: self._held[key] for key, name in names.items() if key in self})


@dataclasses.dataclass(frozen=True)
class Outcomes:
    """What became of each task, in the order of the tasks."""

    results: Results
    #: The error of each task that has no result.
    failures: dict[Any, str]
    #: The messages of each task that warned.
    warnings: dict[Any, list[str]]


def task_seeds[K](random_seed: Any, keys: Iterable[K]) -> dict[K, int | None]:
    """Give each key a seed that depends neither on the other keys nor on their order."""
    if random_seed is None:
        return dict.fromkeys(keys)
    root = int(generator(random_seed).integers(2**62))
    return {key: int(fingerprint((root, key))[:15], 16) for key in keys}


def run_tasks[K: Hashable](
    function: Callable[..., Any],
    tasks: Mapping[K, Mapping[str, Any]],
    *,
    executor: Executor = None,
    folder: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
    description: str = "Fits",
) -> Outcomes:
    """Call a function with each task's keywords.

    Parameters
    ----------
    function : callable
        Returns an xarray Dataset or DataTree, or plain data, which comes back as from JSON.
    tasks : dict
        Maps a key (a string, a number or a tuple of them) to the function's keywords.
    executor : int, concurrent.futures.Executor or distributed.Client, optional
        By default a local process for each core; 1 runs the tasks in this process.
    folder : str or path, optional
        Keeps each result, so that a second call runs only the tasks that are new, changed,
        unfinished or failed.
    progressbar, description
        Whether to show a bar, and its label.

    Returns
    -------
    Outcomes
        The results, the failures and the warnings, by key.
    """
    runner, files = check_executor(executor), _files(function, tasks, folder)
    notes = {key: n for key, file in files.items() if (n := file.finished_notes()) is not None}
    held: dict[K, Any] = {key: files[key] for key in notes}
    failures: dict[K, str] = {}
    jobs = {key: _Job(function, tasks[key]) for key in tasks if key not in held}
    with contextlib.closing(as_finished(jobs, runner)) as finished:
        for key, report in progress(finished, description, len(jobs), progressbar and bool(jobs)):
            if isinstance(report, Exception):
                report = _Report(None, _describe(report), [])
            notes[key] = report.notes
            if report.failure:
                failures[key] = report.failure
            elif key in files:
                files[key].write(report.result, report.notes)
                held[key] = files[key]
            else:
                held[key] = report.result
    failures = {key: failures[key] for key in tasks if key in failures}
    notes = {key: notes[key] for key in tasks if notes[key]}
    _pass_on(failures, notes, len(tasks))
    return Outcomes(
        Results({key: held[key] for key in tasks if key in held}),
        failures,
        {key: [message for _, message in said] for key, said in notes.items()},
    )


class _Report(NamedTuple):
    result: Any
    failure: str | None
    notes: _Notes


class _Job:
    """One call, in a form that Dask does not look inside."""

    def __init__(self, function: Callable[..., Any], keywords: Mapping[str, Any]) -> None:
        self.function, self.keywords = function, dict(keywords)

    def __call__(self) -> _Report:
        result = failure = None
        with (
            _ONE_AT_A_TIME,
            all_or_nothing(),
            threadpoolctl.threadpool_limits(1),  # threads would change how sums are rounded
            warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught,
        ):
            try:
                result = self.function(**self.keywords)
                if not isinstance(result, xr.Dataset | xr.DataTree):
                    result = json.loads(to_json(result))  # as it would come back from a folder
            except Exception as error:
                result, failure = None, _describe(error)
        notes = dict.fromkeys((w.category.__name__, str(w.message)) for w in caught)
        return _Report(result, failure, list(notes))


def _files[K](function: Any, tasks: Mapping[K, Any], folder: Any) -> dict[K, TaskFile]:
    if folder is None:
        return {}
    path = as_path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {path} cannot be made ({error.strerror}).") from None
    if not os.access(path, os.W_OK):
        raise InputError(f"There is no permission to write in {path}; choose another folder.")
    return {key: TaskFile(path, key, (function, keywords)) for key, keywords in tasks.items()}


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def _pass_on(failures: dict[Any, str], notes: dict[Any, _Notes], total: int) -> None:
    """Warn once of the failures, and once for each category of warning."""
    if failures:
        key, message = next(iter(failures.items()))
        text = f"{len(failures)} of {total} failed. The first, {key!r}: {message}"
        warnings.warn(text, ReliabilityWarning, stacklevel=4)
    by_category: dict[str, dict[Any, str]] = {}
    for key, said in notes.items():
        for category, message in said:
            by_category.setdefault(category, {}).setdefault(key, message)
    for category, messages in by_category.items():
        key, message = next(iter(messages.items()))
        text = f"{len(messages)} of {total} warned. The first, {key!r}: {message}"
        warnings.warn(text, getattr(errors, category, UserWarning), stacklevel=4)
