import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from support.fits import returns

import svzoo as sv
from svzoo.batch.many import sample_many
from svzoo.batch.task_files import fingerprint
from svzoo.batch.tasks import run_tasks, task_seeds

CALLS = []
STOP_AT = []


def root(x):
    CALLS.append(x)
    if x in STOP_AT:
        raise KeyboardInterrupt
    if x < 0:
        raise ValueError("negative")
    if x == 0:
        warnings.warn("zero", sv.DataWarning, stacklevel=1)
    return xr.Dataset({"root": ("i", [x**0.5])}) if x > 5 else {"root": np.sqrt([x])}


def roots(values, **options):
    CALLS.clear()
    tasks = {("x/..", j): {"x": x} for j, x in enumerate(values)}
    return run_tasks(root, tasks, **({"executor": 1, "progressbar": False} | options))


def test_a_failure_is_reported_and_loses_nothing_else():
    with pytest.warns(sv.SvzooWarning) as caught, ThreadPoolExecutor(2) as threads:
        done = roots([4, -1, 0], executor=threads)
    assert dict(done.results) == {("x/..", 0): {"root": [2.0]}, ("x/..", 2): {"root": [0.0]}}
    assert done.failures == {("x/..", 1): "ValueError: negative"}
    assert done.warnings == {("x/..", 2): ["zero"]}
    assert [w.category for w in caught] == [sv.ReliabilityWarning, sv.DataWarning]


@pytest.mark.filterwarnings("ignore::svzoo.SvzooWarning")
def test_an_interrupted_run_resumes_and_runs_only_what_is_missing(tmp_path):
    STOP_AT.append(1)
    with pytest.raises(KeyboardInterrupt):
        roots([0, 9, -1, 1, 4], folder=tmp_path)
    STOP_AT.clear()
    resumed = roots([0, 9, -1, 1, 4], folder=tmp_path)
    assert CALLS == [-1, 1, 4]
    whole = roots([0, 9, -1, 1, 4])
    assert (resumed.failures, resumed.warnings) == (whole.failures, whole.warnings)
    assert list(resumed.results) == list(whole.results)
    assert resumed.results["x/..", 1].identical(whole.results["x/..", 1])

    (stored,) = tmp_path.glob("*.nc")
    stored.write_bytes(stored.read_bytes()[:100])
    assert roots([0, 9, 16, 2, 4], folder=tmp_path).results["x/..", 3] == {"root": [2**0.5]}
    assert CALLS == [9, 16, 2]


def test_a_fingerprint_follows_the_content():
    def variants():
        y, lost = returns(), lambda a: pm.Moyal.dist(a)
        return [
            *(y, y[1:], y.with_values(-y.values), sv.Returns(y.series), y.series, y.values),
            *(y.series.shift(1, "D"), sv.OU(), sv.OU(factors=2), sv.GammaOU(), root, roots),
            *(pm.Gamma.dist(1, 2), pm.Gamma.dist(1, 3), lost(1), lost(2), {"a": 1}, {"a": "1"}),
            *([1, [2]], [[1], 2], xr.Dataset({"a": 1}), xr.Dataset({"a": 2}), None),
        ]

    prints = [fingerprint(value) for value in variants()]
    assert prints == [fingerprint(value) for value in variants()]
    assert len(set(prints)) == len(prints)


def test_a_fingerprint_follows_what_a_prior_computes():
    def custom(power):
        return pm.CustomDist.dist(logp=lambda x: -(abs(x) ** power))

    def black_box(power):
        op = pytensor.wrap_py([pt.dscalar], [pt.dscalar])(lambda x: -(abs(x) ** power))
        return pm.CustomDist.dist(logp=lambda x: op(x))

    def expression(shift):
        return pm.CustomDist.dist(dist=lambda size: shift + pm.Beta.dist(2, 2, size=size))

    def shared(value):
        return pm.HalfNormal.dist(pytensor.shared(float(value), name="scale"))

    def tabulated(height):
        heights = np.where(np.arange(2001) == 1000, height, 1.0)
        return pm.Interpolated.dist(np.linspace(0, 1, 2001), heights)

    for prior in (custom, black_box, expression, shared, tabulated):
        assert fingerprint(prior(2)) == fingerprint(prior(2)) != fingerprint(prior(3)), prior


def test_editing_a_law_changes_its_fingerprint():
    def law(**members):
        return type("Mine", (sv.LevyOU,), members | {"__module__": __name__})()

    same, again = (fingerprint(law(tail_mass=lambda _, x: np.exp(-x))) for _ in range(2))
    assert same == again != fingerprint(law(tail_mass=lambda _, x: np.exp(-(x**2))))


def test_a_seed_depends_on_its_own_key_alone():
    seeds = task_seeds(1, ["a", "b"])
    assert seeds["b"] == task_seeds(1, ["b"])["b"] != seeds["a"] != task_seeds(2, ["a"])["a"]


SPECS = {"normal": sv.LogNormalSV(), "gamma": (sv.GammaOU(), {"sweeps": 1})}


def many(executor, specs=SPECS, **options):
    frame = pd.DataFrame({"good": returns().series, "flat": 1.0})
    with pytest.warns(sv.SvzooWarning):
        return sample_many(
            specs, frame, executor=executor, draws=10, tune=10, chains=1, random_seed=1, **options
        )


@pytest.fixture(scope="module")
def here(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    return many(1, folder=folder), folder


def assert_same_draws(run, wanted):
    assert run.fits["good"]
    for model, fit in run.fits["good"].items():
        xr.testing.assert_equal(fit["posterior"], wanted.fits["good"][model]["posterior"])


def test_many_fits_report_each_pair_and_resume(here, monkeypatch):
    run, folder = here
    assert run.summary()["status"].to_dict() == {
        ("good", "normal"): "warned",
        ("good", "gamma"): "warned",
        ("flat", "normal"): "failed",
        ("flat", "gamma"): "failed",
    }
    assert "constant" in run.failures["flat", "gamma"]
    monkeypatch.setattr("svzoo.sampling.sample.run_chains", None)
    assert many(1, folder=folder).summary().equals(run.summary())


def test_local_processes_give_the_same_draws(here):
    assert_same_draws(many(2, {"normal": SPECS["normal"]}), here[0])


@pytest.mark.slow
def test_local_processes_outlive_a_crash(here):
    class Crash:
        def __call__(self, trace, draw):
            os._exit(1)

    specs = {"normal": SPECS["normal"], "crash": (sv.LogNormalSV(), {"callback": Crash()})}
    run = many(2, specs)
    assert "terminated" in run.failures["good", "crash"]
    assert "constant" in run.failures["flat", "crash"]
    assert_same_draws(run, here[0])


@pytest.mark.slow
@pytest.mark.parametrize("spec", ["LogNormalSV()", "GammaOU()"])
def test_newly_compiled_and_cached_code_give_the_same_draws(spec, tmp_path):
    """A quasi-likelihood falls short of this, as docs/sampling.md says."""
    script = (
        "import numpy as np, svzoo as sv; y = np.random.default_rng(1).standard_t(5, 200);"
        f"fit = sv.sample(sv.{spec}, y, draws=20, tune=20, chains=1, quiet=True, random_seed=1);"
        "print(sv.summary(fit)['mean'].tolist())"
    )
    environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    new, cached = (
        subprocess.check_output([sys.executable, "-c", script], env=environment) for _ in range(2)
    )
    assert new == cached


def test_dask_gives_the_same_draws(here):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    quiet = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **loopback, **quiet) as cluster,
        distributed.Client(cluster) as client,
    ):
        run = many(client)
    assert run.failures == here[0].failures
    assert_same_draws(run, here[0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drawz": 5}, "Did you mean 'draws'"),
        ({"specs": [sv.OU()]}, "specs must be a dict"),
        ({"specs": {"a": sv.OU}}, "brackets"),
        ({"series": {}}, "series must be a dict"),
        ({"executor": ThreadPoolExecutor}, "an instance"),
        ({"executor": 0}, "number of local processes"),
        ({"folder": __file__}, "cannot be made"),
    ],
)
def test_a_mistake_in_the_call_is_raised_at_once(changes, message):
    with pytest.raises(sv.InputError, match=message):
        sample_many(**({"specs": SPECS, "series": {"a": returns()}} | changes))
