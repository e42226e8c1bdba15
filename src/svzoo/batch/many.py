"""Fits many models to many series."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from svzoo.arguments import RandomSeed
from svzoo.batch.executors import Executor
from svzoo.batch.tasks import run_tasks, task_seeds
from svzoo.core.spec import Spec, check_spec
from svzoo.errors import InputError
from svzoo.sampling.sample import check_arguments, sample


@dataclasses.dataclass(frozen=True)
class ManyFits:
    """The result of `sample_many`.

    Attributes
    ----------
    fits : dict
        ``fits[series][model]`` is a fit, and ``fits[series]`` suits `svzoo.compare`.
    failures : dict
        The error of each ``(series, model)`` that has no fit.
    warnings : dict
        The messages of each ``(series, model)`` that warned, as of poor convergence.
    """

    fits: dict[Any, Mapping[Any, xr.DataTree]]
    failures: dict[tuple[Any, Any], str]
    warnings: dict[tuple[Any, Any], list[str]]

    def summary(self) -> pd.DataFrame:
        """Tabulate what became of each fit.

        Returns
        -------
        pandas.DataFrame
            By series and model, a ``status`` (ok, warned or failed) and its ``message``.
        """
        rows = []
        for series, fits in self.fits.items():
            for model in fits:
                said = self.warnings.get((series, model), [])
                rows.append((series, model, "warned" if said else "ok", " ".join(said)))
            rows += [
                (*key, "failed", why) for key, why in self.failures.items() if key[0] == series
            ]
        table = pd.DataFrame(rows, columns=["series", "model", "status", "message"])
        return table.set_index(["series", "model"])


def sample_many(
    specs: Mapping[Any, Spec | tuple[Spec, Mapping[str, Any]]],
    series: Mapping[Any, Any] | pd.DataFrame,
    *,
    executor: Executor = None,
    folder: str | os.PathLike[str] | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    **kwargs: Any,
) -> ManyFits:
    """Fit every model to every series; a fit that fails loses none of the others.

    Parameters
    ----------
    specs : dict
        Maps a name to a spec, or to a pair of a spec and its own keywords of `sample`.
    series : dict or pandas.DataFrame
        Maps a name to a series. Each column of a frame is a series of returns.
    executor : int, concurrent.futures.Executor or distributed.Client, optional
        Where the fits run: by default in a local process for each core. A number sets how many,
        and 1 uses this process. The draws do not depend on it.
    folder : str or path, optional
        Keeps each fit as it ends, and not in memory. The same call then resumes an interrupted
        run, and fits only what is new, changed or failed.
    random_seed : int or numpy.random.Generator, optional
        A fit's draws depend on this and on its two names alone.
    progressbar : bool
        Show a bar that counts the fits.
    **kwargs
        Keywords of `sample` for every fit.

    Returns
    -------
    ManyFits
        The ``fits`` by series and model, the ``failures``, and a ``summary()``.

    Examples
    --------
    >>> import svzoo as sv
    >>> spec = sv.LogNormalSV()
    >>> y = spec.simulate({"h_mean": 0, "phi": 0.9, "sigma_eta": 0.4}, 300, random_seed=1).returns
    >>> halves = {"first": y[:150], "second": y[150:]}
    >>> done = sv.sample_many({"sv": spec}, halves, executor=1, random_seed=1, progressbar=False)
    >>> done.fits["first"]["sv"].posterior["phi"].shape
    (4, 1000)
    """
    pairs = {name: spec_and_keywords(entry) for name, entry in _named("specs", specs).items()}
    models = {name: {"spec": spec, **keywords} for name, (spec, keywords) in pairs.items()}
    data = _named("series", series)
    seeds = task_seeds(random_seed, [(name, model) for name in data for model in models])
    shared = {"cores": 1, "quiet": True} | kwargs
    tasks = {
        (name, model): {"y": data[name], "random_seed": seed, **shared, **models[model]}
        for (name, model), seed in seeds.items()
    }
    _refuse_if_hopeless(list(tasks.values()))
    done = run_tasks(sample, tasks, executor=executor, folder=folder, progressbar=progressbar)
    fits: dict[Any, Mapping[Any, xr.DataTree]] = {
        name: done.results.renamed({(name, model): model for model in models}) for name in data
    }
    return ManyFits(fits, done.failures, done.warnings)


def _named(argument: str, entries: Any) -> dict[Any, Any]:
    if isinstance(entries, pd.DataFrame) and argument == "series":
        if not entries.columns.is_unique:
            raise InputError("Two columns of series have the same name; rename one.")
        entries = dict(entries.items())
    if not isinstance(entries, Mapping) or not entries:
        example = "svzoo.GammaOU()" if argument == "specs" else "y"
        raise InputError(f'{argument} must be a dict with an entry, such as {{"name": {example}}}.')
    return dict(entries)


def spec_and_keywords(entry: Any) -> tuple[Spec, dict[str, Any]]:
    """Take apart a spec, or a pair of a spec and its own keywords."""
    is_pair = isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[1], Mapping)
    spec, keywords = entry if is_pair else (entry, {})
    check_spec(spec)
    return spec, dict(keywords)


def _refuse_if_hopeless(tasks: list[dict[str, Any]]) -> None:
    """Raise at once if every fit would be refused, as after a misspelt keyword."""
    refusals = []
    for task in tasks:
        try:
            check_arguments(**task)
        except InputError as error:
            refusals.append(error)
        else:
            return
    raise refusals[0]
